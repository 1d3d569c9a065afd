"""A managed node that is either active or not, and that reports a failed transition."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn

from sgsa_ros.nodes.base.runtime import BaseNode


class ManagedNode(LifecycleNodeMixin, BaseNode):
    """Maps the lifecycle's transitions onto `start` and `halt`."""

    def __init__(self, role: str) -> None:
        BaseNode.__init__(self, role)
        LifecycleNodeMixin.__init__(self)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = self._refusing_invalid(service.callback)

    def start(self) -> None:
        """Become active."""
        raise NotImplementedError

    def halt(self) -> None:
        """Cease to be active. It is also called on a node that is not."""
        raise NotImplementedError

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        return self._attempt(self.start)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self._attempt(self.halt)

    on_shutdown = on_error = on_deactivate

    def _attempt(self, action: Callable[[], None]) -> TransitionCallbackReturn:
        try:
            action()
        except Exception:  # rclpy would swallow it
            self.get_logger().error(traceback.format_exc())
            return TransitionCallbackReturn.ERROR
        return TransitionCallbackReturn.SUCCESS

    def _refusing_invalid(self, serve: Callable) -> Callable:
        """rclpy ends the process when asked, say, to activate a node that is already active."""

        def change_state(request: Any, response: Any) -> Any:
            try:
                return serve(request, response)
            except RuntimeError as error:
                self.get_logger().error(f"refused a lifecycle transition: {error}")
                response.success = False
                return response

        return change_state
