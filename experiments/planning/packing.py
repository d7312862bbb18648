"""An agent on its way to other processes, even from a notebook or a script."""

import contextlib
import dataclasses
import pickle
import sys
from types import ModuleType

import cloudpickle

from ...agents.builtin import BUILT_IN
from ...agents.spec import AGENTS, AgentSpec, resolve
from ...common.files import import_user_module
from ...common.holdings import held, module_weights
from ...common.sources import is_users_module


class PackedAgent:
    """An agent's record, with a copy and a digest of its code and weights as they were when the study began."""

    def __init__(self, spec: AgentSpec) -> None:
        self.spec = spec
        self.digest = spec.digest
        self.fault: str | None = None
        """Why it can't go to another process."""
        try:
            self._packed = _pack(spec)
        except Exception as error:  # Whatever the user's objects raise
            self.fault = str(error)

    def __reduce__(self) -> tuple[object, ...]:
        return _unpack, (self._packed, self.digest)


def _pack(spec: AgentSpec) -> bytes:
    """A name travels as it is, if another process can import it with the same weights. Anything else is copied."""
    given = spec.given
    registered = {spec.name: AGENTS[spec.name]} if spec.name in AGENTS.keys() - BUILT_IN.keys() else {}
    if isinstance(given, str) and ":" in given:
        module, _, attribute = given.partition(":")
        found = getattr(import_user_module(module), attribute)
        if module == "__main__":
            given = found
        elif any(module_weights(each) for each in held(found) if isinstance(each, ModuleType)):
            with contextlib.suppress(Exception):  # What can't be copied can still be imported.
                return _copied((found, spec.name, registered))
    return _copied((given, spec.name, registered))


def _copied(value: object) -> bytes:
    """cloudpickle only names a loaded module. Another process may not find it, or lack the weights trained here."""
    reached = (each for each in held(value) if isinstance(each, ModuleType) and is_users_module(each))
    copied = [each for each in reached if module_weights(each) or not _is_importable(each)]
    copied = [each for each in copied if sys.modules.get(each.__name__) is each]
    try:
        for module in copied:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(value))
    finally:
        for module in copied:
            cloudpickle.unregister_pickle_by_value(module)


def _is_importable(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    return any(finder.find_spec(package, None) for finder in sys.meta_path)


def _unpack(packed: bytes, digest: str) -> PackedAgent:
    given, name, registered = pickle.loads(packed)
    AGENTS.update(registered)
    agent = object.__new__(PackedAgent)
    agent.spec = dataclasses.replace(resolve(given), name=name)
    agent.digest = digest
    agent.fault = None
    agent._packed = packed
    return agent
