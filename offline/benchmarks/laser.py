"""The BARN worlds with no map: a laser alone guards a base that is driven straight at the goal."""
