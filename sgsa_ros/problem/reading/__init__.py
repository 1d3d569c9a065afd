"""From a problem file's checked fields to a `Problem`.

`reader` takes the steps in order. `source` turns names and text into expressions, and `request`
gathers the numbers. `posing` works out the task and the steady input, which `goal_checks` and
`angles` then check. `parametric` reads the file once more, with its parameters left as symbols.
"""
