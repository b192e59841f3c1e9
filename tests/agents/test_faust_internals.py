"""A new release of Faust or aiokafka may drop a private name. These tests then say which."""

import ast
import inspect
import re
from pathlib import Path

import faust
import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.consumer.group_coordinator import GroupCoordinator
from faust.tables.recovery import Recovery
from faust.transport.drivers import aiokafka as driver

from pvwatch.agents import faust_internals

USED = {
    faust.App: ["_new_transport", "_new_producer_transport", "_create_directories"],
    Recovery: ["_generation_id"],
    driver.Consumer: [
        *("_thread", "_new_consumer_thread", "_drain_messages", "in_transaction", "flow_active"),
        *("suspend_flow", "on_buffer_full", "verify_all_partitions_active", "seek_to_committed"),
    ],
    driver.AIOKafkaConsumerThread: [
        *("_create_worker_consumer", "_ensure_consumer", "_consumer", "thread_loop"),
    ],
    driver.Producer: ["_settings_extra"],
    AIOKafkaConsumer: ["_coordinator"],
    GroupCoordinator: ["check_errors", "generation", "fetch_committed_offsets"],
}
MODULE = Path(faust_internals.__file__)


@pytest.mark.parametrize("owner", USED, ids=lambda owner: owner.__name__)
def test_the_private_names_that_the_worker_uses_still_exist(owner):
    ours = [kind for kind in owner.__mro__ if re.match("faust|mode|aiokafka", kind.__module__)]
    source = "".join(map(inspect.getsource, ours))
    gone = [name for name in USED[owner] if not re.search(rf"(def |self\.){name}\b", source)]
    assert gone == []


def test_the_list_is_complete():
    names = set()
    for kind in ast.walk(ast.parse(MODULE.read_text())):
        if isinstance(kind, ast.Attribute):
            names.add(kind.attr)
        elif isinstance(kind, ast.ClassDef):
            names |= {getattr(member, "name", "") for member in kind.body}
    private = {name for name in names if re.match("_[a-z]", name)}
    assert private <= {name for names in USED.values() for name in names}


def test_no_other_module_reaches_into_another_objects_private_names():
    reaching = [
        f"{path.name}: {ast.unparse(node)}"
        for path in MODULE.parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if path != MODULE
        and isinstance(node, ast.Attribute)
        and re.match("_[a-z]", node.attr)
        and ast.unparse(node.value) not in ("self", "os")
    ]
    assert reaching == []
