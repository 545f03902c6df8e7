"""What all the nodes share: parameters, services, background work, and a main loop that owns the signals."""

import gc
import inspect
import signal
import sys
import time
import traceback
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from std_srvs.srv import Trigger

from dust_ros.errors import DustError, InputError
from dust_ros.live.console import unblockable_output
from dust_ros.live.storage import Storage
from dust_ros.project import Project
from dust_ros.project.yaml_file import ProjectFile

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
POLICY_TOPIC = "dust/policy"
DEFAULT_STORAGE = "~/.ros/dust/{namespace}"
"""Two robots must not pool their data by default."""
DISCOVERY_SECONDS = 2.0
"""How long a service waits for topics that may only just have been discovered."""
Result = TypeVar("Result")


class BaseNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.thread = futures.ThreadPoolExecutor(1)
        """For whatever may take longer than a period, in the order given."""
        self._jobs: list[tuple[futures.Future[Any], Any]] = []
        self._logged = "", 0.0
        self._job_done = self.create_guard_condition(self._resume)

    def setting(self, name: str, default: Any, description: str) -> Any:
        """Declare a parameter that is read once."""
        return self.declare_parameter(name, default, ParameterDescriptor(description=description, read_only=True)).value

    def serve(self, name: str, action: Callable[[], Any], *, exclusive: bool = True) -> None:
        """Offer a Trigger service, under the node's name unless ``name`` has a slash.

        The action returns its message, or raises the reason for refusing.

        While a coroutine waits, the node goes on working, and a second call of an ``exclusive`` service is refused.
        """
        busy = False

        async def answer(_: Any, response: Any) -> Any:
            nonlocal busy
            if busy and exclusive:
                response.success, response.message = False, f"{self.get_name()} is busy with an earlier call."
                return response
            busy = True
            try:
                message = action()
                response.success, response.message = True, await message if inspect.isawaitable(message) else message
            except (DustError, OSError) as error:
                response.success, response.message = False, str(error)
            except Exception as error:
                response.success, response.message = False, self.fail(error)
            finally:
                busy = False
            return response

        full_name = name if "/" in name else f"{self.get_name()}/{name}"
        self.create_service(Trigger, full_name, answer, callback_group=ReentrantCallbackGroup())

    async def outcome(self, job: "futures.Future[Result]") -> Result:
        """Let the executor serve others until another thread has finished a job."""
        done: Any = Future(executor=self.executor)
        self._jobs.append((job, done))
        job.add_done_callback(lambda _: self._job_done.trigger())
        await done
        return job.result()

    async def pause(self, seconds: float, done: Any = None) -> None:
        """Let the executor serve others for a while, or until a future is done."""
        done = Future(executor=self.executor) if done is None else done
        timer = self.create_timer(seconds, lambda: None if done.done() else done.set_result(None), clock=self.steady)
        await done
        self.destroy_timer(timer)

    def fail(self, error: Exception) -> str:
        """Called with any exception that a callback lets out. Gives the reason in words."""
        reason = in_words(error)
        trace = [] if isinstance(error, DustError) else traceback.format_exception(error)
        if reason != self._logged[0] or time.monotonic() > self._logged[1] + 5:  # it may come with every message
            self._logged = reason, time.monotonic()
            self.get_logger().error("\n".join([reason, *trace]))
        return reason

    def close(self) -> None:
        """Called on every way out, while publishing still works."""
        self.thread.shutdown()

    def _resume(self) -> None:
        for job, done in [pair for pair in self._jobs if pair[0].done()]:
            self._jobs.remove((job, done))
            done.set_result(None)


class ProjectNode(BaseNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.project_file = self.setting("project", "", "The project file.")
        self._file = ProjectFile(self.project_file)
        about = "The folder for recordings and policies. {namespace} in it stands for the node's namespace."
        folder = self.setting("storage", "", about) or DEFAULT_STORAGE
        self.storage = Storage(folder.replace("{namespace}", self.get_namespace().strip("/")))

    def read_project(self) -> Project:
        if not self.project_file:
            raise InputError(f"{self.get_name()} needs a project file: --ros-args -p project:=FILE")
        return self._file.load()


def in_words(error: BaseException) -> str:
    return str(error) if isinstance(error, DustError) else f"Unexpected {type(error).__name__}: {error}"


def drain(subscription: Any, receive: Callable[[Any], None] | None = None) -> None:
    """Deliver the waiting messages to its callback or another, without the executor, which would run timers first."""
    for _ in range(100):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        (receive or subscription.callback)(taken[0])


def run(make: Callable[[], BaseNode]) -> int:
    """Spin a node until a signal. rclpy's own handlers would end the context before a last command got out."""
    caught: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP):
        signal.signal(number, lambda number, _: caught.append(number))
    sys.setswitchinterval(1e-4)  # so that background threads cannot hold up a tick for long
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        with unblockable_output():
            _spin(make(), caught)
    except DustError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    finally:
        rclpy.try_shutdown()
    return 0


def _spin(node: BaseNode, caught: list[int]) -> None:
    executor = SingleThreadedExecutor()
    gc.freeze()  # or each full collection would walk all that was imported
    try:
        executor.add_node(node)
        while not caught and rclpy.ok():
            try:
                executor.spin_once(timeout_sec=0.02)
            except Exception as error:
                node.fail(error)
    finally:
        node.close()
        executor.shutdown()
        node.destroy_node()
