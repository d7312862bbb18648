"""Finds the channel among a file's variables: by its key, or as the only thing that can be one."""

import functools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...common.errors import InputError
from ...common.options import choose
from ...common.shell import quoted
from . import contents
from .contents import Array, CellArray, Node, Other, Struct, Variables

KEY_FLAG = "--channel-key (channel_key)"
_PART_WORDS = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_MOST_NAMES = 12
_INDEX = re.compile(r"(?<=[{(])\d+(?=[})])")


@dataclass(frozen=True)
class Found:
    """An array, and the key that names it."""

    key: str
    array: Array
    warnings: tuple[str, ...] = ()


def find(variables: Variables, key: str | None) -> Found:
    """The array that `key` names. If it names a container, or is None, the only channel in there."""
    if key is None:
        return _only_channel({name: load() for name, load in variables.items()})
    parts = [key] if key in variables else re.split(r",(?![^{(]*[})])", key)
    if len(parts) > 2:
        raise InputError(f"{KEY_FLAG} takes one name, or a real and an imaginary part, not {key!r}")
    found = [_named(variables, part) for part in parts]
    if len(found) == 1:
        return found[0]
    real, imaginary = found
    if real.array.is_complex or imaginary.array.is_complex or real.key == imaginary.key:
        raise InputError(f"{key!r} must name two real arrays: the real part, then the imaginary part")
    if real.array.shape != imaginary.array.shape:
        raise InputError(f"the parts {key!r} differ in shape: {real.array.shape} and {imaginary.array.shape}")
    both = f"{real.key},{imaginary.key}"
    warnings = []
    if real.key.lower() in other_part(imaginary.key, 0):
        turned = quoted(f"{imaginary.key},{real.key}")
        warnings.append(f"{real.key} is read as the real part. To follow its name, use {KEY_FLAG} {turned}")
    return Found(both, contents.paired(real.array, imaginary.array), tuple(warnings))


def _named(variables: Variables, key: str) -> Found:
    wanted = _normalized(key)
    named = {
        name: node
        for top, load in variables.items()
        if wanted.startswith(_normalized(top))
        for name, node in _descendants(top, load())
    }
    name = key if key in named else next((name for name in named if _normalized(name) == wanted), None)
    if name is None:
        for outer, node in named.items():
            if isinstance(node, Other) and re.match(rf"{re.escape(_normalized(outer))}[.{{(]", wanted):
                raise InputError(f"{outer!r} is {node.kind}")
        valid = dict.fromkeys([*variables, *named])
        name = choose(key, list(valid)[: 10 * _MOST_NAMES], "variable")
    node = named[name]
    if isinstance(node, Other):
        raise InputError(f"{name!r} is not a numeric array: it is {node.kind}")
    if not isinstance(node, Array):
        return _only_channel({name: node})
    nearby = variables | {each: functools.partial(named.__getitem__, each) for each in named}
    siblings = {each.lower(): each for each in nearby}
    for part in () if node.is_complex else (0, 1):
        for other in (siblings[each] for each in other_part(name, part) if each in siblings):
            partner = nearby[other]()
            if isinstance(partner, Array) and partner.shape == node.shape and not partner.is_complex:
                both = quoted(f"{other},{name}" if part else f"{name},{other}")
                warning = f"{name} looks like one part of a complex array. For both, use {KEY_FLAG} {both}"
                return Found(name, node, (warning,))
    return Found(name, node)


def _normalized(key: str) -> str:
    """One spelling for all that mean the same: `/run/H` and `run.h`, or `users(:).h` and `users.h`."""
    text = re.sub(r"\s|\{:\}|\(:\)", "", key.lower())
    return text.strip("/").replace("/", ".").replace("-", "_")


def _descendants(name: str, node: Node) -> Iterator[tuple[str, Node]]:
    """Each name that a key may give at or below a node."""
    yield name, node
    if isinstance(node, Struct):
        for field, child in node.fields.items():
            yield from _descendants(f"{name}{node.separator}{field}", child)
    if isinstance(node, CellArray):
        yield from ((name + path, leaf) for path, leaf in _leaves(node).items() if ":" in path)
        for number, item in enumerate(node.items):
            yield from _descendants(name + node.index(number + 1), item)
            if sum(size > 1 for size in node.shape) > 1:
                place = np.unravel_index(number, node.shape, order="F")
                yield from _descendants(name + node.index(",".join(str(i + 1) for i in place)), item)


def _leaves(node: Node) -> dict[str, Array | Other]:
    """What lies below a node, by path. What all items of a cell array have in one shape is stacked."""
    if isinstance(node, Array | Other):
        return {"": node}
    if isinstance(node, Struct):
        return {
            f"{node.separator}{field}{path}": leaf
            for field, child in node.fields.items()
            for path, leaf in _leaves(child).items()
        }
    items = [_leaves(item) for item in node.items]
    result: dict[str, Array | Other] = {}
    # A lone cell around a struct only wraps it, and adds no axis.
    for path in list(items[0]) if len(items) > 1 or "" in items[0] else []:
        arrays = [leaf for item in items if isinstance(leaf := item.get(path), Array)]
        if len(arrays) == len(items) and len({array.shape for array in arrays}) == 1:
            result[node.index(":") + path] = contents.stacked(arrays, node.shape)
            for item in items:
                del item[path]
    for number, item in enumerate(items, start=1):
        result |= {node.index(number) + path: leaf for path, leaf in item.items()}
    return result


def other_part(name: str, part: int) -> Iterator[str]:
    """In lower case, what the other part would be called if this were the real (0) or imaginary (1) one."""
    name = name.lower()
    for words in _PART_WORDS:
        for match in re.finditer(words[part], name):
            yield name[: match.start()] + words[1 - part] + name[match.end() :]


def _with_parts_joined(arrays: dict[str, Array]) -> dict[str, Array]:
    result = dict(arrays)
    real = {name.lower(): name for name, array in arrays.items() if not array.is_complex}
    for name in real.values():
        for other in (real[each] for each in other_part(name, 0) if each in real):
            if name in result and other in result and arrays[name].shape == arrays[other].shape:
                result[f"{name},{other}"] = contents.paired(result.pop(name), result.pop(other))
    return result


def _only_channel(nodes: dict[str, Node]) -> Found:
    leaves = {
        (name + path).removesuffix("{:}"): leaf
        for name, node in nodes.items()
        for path, leaf in _leaves(node).items()
    }
    arrays = _with_parts_joined({name: leaf for name, leaf in leaves.items() if isinstance(leaf, Array)})
    candidates = _candidates(arrays, alone=sum(leaf != contents.TEXT for leaf in leaves.values()) == 1)
    if not candidates:
        held = _listed(f"{name} is {_described(leaf)}" for name, leaf in leaves.items())
        raise InputError(f"nothing in it can be a channel: {held}" if leaves else "it holds no array")
    unstacked = _unstacked(candidates, arrays)
    if len(candidates) == 1:
        name, array = candidates.popitem()
        return Found(name, array, (f"only {name} is read, as {unstacked}",) if unstacked else ())
    outermost = [name for name, node in nodes.items() if isinstance(node, Array)]
    if len(outermost) == 1 and outermost[0] in candidates:
        array = candidates.pop(outermost[0])
        others = _listed(map(quoted, candidates))
        warning = f"{outermost[0]} is read, but {others} may be the channel. Say which with {KEY_FLAG}"
        return Found(outermost[0], array, (warning,))
    held = _listed(f"{quoted(name)} {array.shape}" for name, array in candidates.items())
    if unstacked:
        raise InputError(
            f"{unstacked}. Only an array that holds all users can be the channel: {held}. Pick such a one with "
            f"{KEY_FLAG}"
        )
    raise InputError(f"several arrays can be the channel: {held}. Pick one with {KEY_FLAG}")


def _unstacked(candidates: dict[str, Array], arrays: dict[str, Array]) -> str | None:
    """What to say if a candidate is one of several like items of a cell array, which differ in size."""
    families: dict[tuple[str, bool], list[Array]] = {}
    for name, array in arrays.items():
        if array.size > 1:
            families.setdefault((_INDEX.sub(":", name), array.is_complex), []).append(array)
    for name, array in candidates.items():
        family = _INDEX.sub(":", name)
        shapes = dict.fromkeys(each.shape for each in families[family, array.is_complex])
        if len(shapes) > 1:
            return (
                f"the items of {family} differ in size, so they can't be stacked: {_listed(map(str, shapes))}. If "
                "each is a user's channel, keep one receive antenna of each, and save those as the rows of a matrix"
            )
    return None


def _candidates(arrays: dict[str, Array], alone: bool) -> dict[str, Array]:
    """Arrays with two axes longer than 1, less the real ones that are smaller than a complex one.

    Failing those, a vector may be one user's channel, if it is complex or the file has nothing else.
    """
    tables = {name: array for name, array in arrays.items() if sum(size > 1 for size in array.shape) > 1}
    largest = max((array.size for array in tables.values() if array.is_complex), default=0)
    if tables:
        return {name: array for name, array in tables.items() if array.is_complex or array.size >= largest}
    return {name: array for name, array in arrays.items() if array.size > 1 and (array.is_complex or alone)}


def _described(leaf: Array | Other) -> str:
    if isinstance(leaf, Other):
        return leaf.kind
    return "a vector" if leaf.size > 1 else "a scalar"


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    rest = len(names) - _MOST_NAMES
    return "; ".join(names[:_MOST_NAMES]) + (f"; and {rest:,} more" if rest > 0 else "")
