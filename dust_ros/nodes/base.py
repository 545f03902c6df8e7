"""What all the nodes share: parameters, services, background work, and a main loop that owns the signals."""

import gc
import inspect
import signal
import sys
import time
import traceback
from collections.abc import Awaitable, Callable
from concurrent import futures
from typing import Any, TypeVar, cast

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.subscription import Subscription
from rclpy.task import Future
from std_srvs.srv import Trigger

from dust_ros.errors import DustError, InputError
from dust_ros.live.console import unblockable_output
from dust_ros.live.storage import Storage
from dust_ros.project import Project
from dust_ros.project.yaml_file import ProjectFile

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""A late subscriber still gets the last message."""
QUEUE_DEPTH = 10
"""That of every other topic of ours. It is ROS's default."""
POLICY_TOPIC = "dust/policy"
DEFAULT_STORAGE = "~/.ros/dust/{namespace}"
"""Two robots must not pool their data by default."""
DISCOVERY_SECONDS = 2.0
"""How long a service waits for topics that may only just have been discovered."""
POLL_SECONDS = 0.01
"""How often a service that waits looks again. It answers that much later than it could."""
THROTTLE_SECONDS = 5.0
"""A complaint that may come with every message or tick is logged at most so often."""
MOST_DRAINED = 100
"""At most so many messages are taken from a topic at once, so that a flood cannot hold up a tick for ever."""
ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)
"""These end a node in good order. Ctrl-Z is among them, since a suspended node would leave its last command acting."""
SPIN_SECONDS = 0.02
"""The executor returns at least so often, which bounds how long a signal goes unnoticed."""
THREAD_SWITCH_SECONDS = 1e-4
"""A background thread keeps the interpreter for at most so long, so that it cannot hold up a tick for long."""

Result = TypeVar("Result")
Setting = TypeVar("Setting")


class BaseNode(Node):
    """A node whose callbacks all run on one thread, and whose services may wait without blocking that.

    Attributes:
        steady_clock: Goes on whatever simulated time does.
        thread: For whatever may take longer than a period. It does one job at a time, in the order given.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.thread = futures.ThreadPoolExecutor(1)
        self._awaited_jobs: dict[futures.Future[Any], Future] = {}  # each with the future that its coroutine awaits
        self._job_done = self.create_guard_condition(self._resume_coroutines)
        self._logged_error = ""
        self._logged_at = 0.0

    def setting(self, name: str, default: Setting, description: str) -> Setting:
        """Declare a parameter that is read once, and give its value."""
        descriptor = ParameterDescriptor(description=description, read_only=True)
        value: Any = self.declare_parameter(name, cast(Any, default), descriptor).value
        return value

    def serve(self, name: str, action: Callable[[], str | Awaitable[str]], *, exclusive: bool = True) -> None:
        """Offer a Trigger service.

        Args:
            name: The service's name, which is under the node's unless it has a slash.
            action: Gives the answer's message, or raises the reason for refusing. While it awaits something, the node
                goes on working.
            exclusive: Whether to refuse a second call meanwhile.
        """
        is_busy = False

        async def answer(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            nonlocal is_busy
            response.success = False
            if is_busy and exclusive:
                response.message = f"{self.get_name()} is busy with an earlier call."
                return response
            is_busy = True
            try:
                message = action()
                response.message = await message if inspect.isawaitable(message) else message
                response.success = True
            except (DustError, OSError) as error:  # a refusal, which leaves a running node as it is
                response.message = str(error)
            except Exception as error:
                response.message = self.fail(error)
            finally:
                is_busy = False
            return response

        full_name = name if "/" in name else f"{self.get_name()}/{name}"
        self.create_service(Trigger, full_name, answer, callback_group=ReentrantCallbackGroup())

    async def result_of(self, job: "futures.Future[Result]") -> Result:
        """Let the executor serve others until another thread has finished a job, and give or raise its result."""
        done: Future = Future(executor=self.executor)
        self._awaited_jobs[job] = done
        job.add_done_callback(lambda _: self._job_done.trigger())
        await done
        return job.result()

    async def pause(self, seconds: float, done: Future | None = None) -> None:
        """Let the executor serve others for a while, or until a future is done. That gets None if time runs out."""
        future = Future(executor=self.executor) if done is None else done

        def time_out() -> None:
            if not future.done():
                future.set_result(None)

        timer = self.create_timer(seconds, time_out, clock=self.steady_clock)
        await future
        self.destroy_timer(timer)

    def fail(self, error: Exception) -> str:
        """Log an exception that a callback has let out, and give it in words. Every such exception comes here."""
        reason = in_words(error)
        trace = [] if isinstance(error, DustError) else traceback.format_exception(error)
        if reason != self._logged_error or time.monotonic() > self._logged_at + THROTTLE_SECONDS:
            self._logged_error = reason
            self._logged_at = time.monotonic()
            self.get_logger().error("\n".join([reason, *trace]))
        return reason

    def close(self) -> None:
        """Finish the node's work. This is called on every way out, while publishing still works."""
        self.thread.shutdown()

    def _resume_coroutines(self) -> None:
        for job in [job for job in self._awaited_jobs if job.done()]:
            self._awaited_jobs.pop(job).set_result(None)


class ProjectNode(BaseNode):
    """A node with the parameters ``project`` and ``storage``.

    Attributes:
        project_file: The path of the project file; empty if none was given.
        storage: The folder for recordings and policies.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.project_file = self.setting("project", "", "The project file.")
        self._file = ProjectFile(self.project_file)
        about = "The folder for recordings and policies. {namespace} in it stands for the node's namespace."
        folder = self.setting("storage", "", about) or DEFAULT_STORAGE
        self.storage = Storage(folder.replace("{namespace}", self.get_namespace().strip("/")))

    def read_project(self) -> Project:
        """Read the project file as it is now.

        Raises:
            InputError: If there is none, or it is wrong.
        """
        if not self.project_file:
            raise InputError(f"{self.get_name()} needs a project file: --ros-args -p project:=FILE")
        return self._file.load()


def in_words(error: BaseException) -> str:
    """The message of one of our errors, or the type and message of any other."""
    return str(error) if isinstance(error, DustError) else f"Unexpected {type(error).__name__}: {error}"


def drain(subscription: Subscription, receive: Callable[[Any], None] | None = None) -> None:
    """Deliver the waiting messages to its callback or another, without the executor, which would run timers first."""
    for _ in range(MOST_DRAINED):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        callback: Any = receive or subscription.callback
        callback(taken[0])  # the rest tells when it was sent


def run(make: Callable[[], BaseNode]) -> int:
    """Spin a node until a signal. rclpy's own handlers would end the context before a last command got out.

    Args:
        make: Makes the node, once rclpy is ready.

    Returns:
        The exit status.
    """
    caught: list[int] = []
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda number, _: caught.append(number))
    sys.setswitchinterval(THREAD_SWITCH_SECONDS)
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
        node.get_logger().info("Ready.")
        while not caught and rclpy.ok():
            try:
                executor.spin_once(timeout_sec=SPIN_SECONDS)
            except Exception as error:
                node.fail(error)
    finally:
        node.close()
        executor.shutdown()
        node.destroy_node()
