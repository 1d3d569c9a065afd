"""Setting the parameter `policy` on a running node, without holding up its executor."""

from __future__ import annotations

import sys
from collections.abc import Callable
from concurrent import futures
from typing import TYPE_CHECKING, Any

from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.task import Future

from sgsa_ros.errors import SgsaError
from sgsa_ros.policy import Policy, load_policy

if TYPE_CHECKING:
    from sgsa_ros.nodes.base.runtime import BaseNode

# The loop gives up the GIL at each wait, and the loader may then keep it this long. Python's
# default, 5 ms, is several ticks.
_SWITCH_INTERVAL = 5e-5


class PolicySwap:
    """Loads the file on a thread while the caller's request waits, then gives a true answer.

    `check` runs on that thread and may be slow. `adopt` runs between two callbacks of the node.
    Either refuses the policy by raising SgsaError.
    """

    def __init__(
        self, node: BaseNode, check: Callable[[Policy], object], adopt: Callable[[Policy], None]
    ) -> None:
        self._node, self._check, self._adopt = node, check, adopt
        self._loader = futures.ThreadPoolExecutor(max_workers=1)
        self._loaded: dict[str, futures.Future[Policy]] = {}
        sys.setswitchinterval(_SWITCH_INTERVAL)
        group = MutuallyExclusiveCallbackGroup()  # a waiting request blocks only the next request
        for service in node.services:
            if service.srv_type in (SetParameters, SetParametersAtomically):
                service.callback = self._after_loading(service.callback)
                service.callback_group = group
                group.add_entity(service)
        node.add_on_set_parameters_callback(self._on_set)

    def _after_loading(self, serve: Callable) -> Callable:
        async def load_then_serve(request: Any, response: Any) -> Any:
            for parameter in request.parameters:
                if parameter.name == "policy":
                    await self._start_loading(parameter.value.string_value)
            try:
                return serve(request, response)
            finally:
                self._loaded.clear()

        return load_then_serve

    def _start_loading(self, path: str) -> Future:
        done = Future(executor=self._node.executor)
        self._loaded[path] = self._loader.submit(self._load, path)
        # Were each future to hold the other, old policies would pile up for one long collection.
        self._loaded[path].add_done_callback(lambda _: done.set_result(None))
        return done

    def _load(self, path: str) -> Policy:
        policy = load_policy(path)
        old, new = self._node.policy.problem, policy.problem
        for kind in ("states", "inputs"):
            if getattr(new, kind) != getattr(old, kind):
                raise SgsaError(
                    f"its {kind} are {', '.join(getattr(new, kind))}, "
                    f"not {', '.join(getattr(old, kind))}"
                )
        if (new.space.periodic != old.space.periodic).any():
            raise SgsaError("it lists other states under 'angles'")
        if [(p.name, p.default) for p in new.parameters] != [
            (p.name, p.default) for p in old.parameters
        ]:
            raise SgsaError("it has other parameters, or other defaults for them")
        self._check(policy)
        return policy

    def _on_set(self, parameters: list[Any]) -> SetParametersResult:
        paths = [parameter.value for parameter in parameters if parameter.name == "policy"]
        return self._swap(paths[-1]) if paths else SetParametersResult(successful=True)

    def _swap(self, path: str) -> SetParametersResult:
        try:
            policy = self._loaded[path].result()
            self._adopt(policy)
        except Exception as error:  # whatever is wrong with the new file, the old policy runs on
            reason = f"refused the policy {path}, and kept the old one: {error}"
            self._node.get_logger().error(reason)
            return SetParametersResult(successful=False, reason=reason)
        self._node.use(policy)
        self._node.get_logger().info(f"switched to the policy {path}")
        return SetParametersResult(successful=True)
