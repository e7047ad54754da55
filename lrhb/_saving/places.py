"""Where a checkpoint is kept: in one file, or in a set with one for each rank, replaced so that it is always whole.

A save writes a draft beside each file, and renames it once every rank has written its own. If the job dies
between two renames, the remaining drafts complete the set, and `read` finds them by their stamp.
"""

import contextlib
import errno
import itertools
import math
import os
from typing import Any, NamedTuple

from lrhb._saving import files, slices, tiers
from lrhb._vectors import parallel
from lrhb._vectors.arrays import State

Shape = tuple[int, ...]


class Part(NamedTuple):
    """What all ranks learn of one file of a set. `checksum` is that of the start, if `minimize` saved it."""

    name: str
    stamp: str
    ranks: int
    shape: Shape
    checksum: int | None


class Place:
    """Ranks that were given the same path add their number to it. All but `write_alone` is collective.

    With `is_fixed`, a relative path stays where it is now, whatever becomes of the working directory.
    """

    def __init__(self, path: Any, comm: Any, argument: str = "path", *, is_fixed: bool = False) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        with parallel.together(comm):
            given = files.read_name(path, argument)
            self.name = os.path.join(os.getcwd(), given) if is_fixed and not os.path.isabs(given) else given
        self._stem = None
        if comm is not None and not 1 < len(set(comm.allgather(given))) == self.size:
            self._stem, self.name = self.name, f"{self.name}.{self.rank}"
        self._names: list[str] = self._gather(self.name)
        self._token: str = self._gather(os.urandom(4).hex())[0]
        self._written_alone: int | None = None

    def _gather(self, value: Any) -> list[Any]:
        return [value] if self.comm is None else list(self.comm.allgather(value))

    def _name_of(self, rank: int) -> str | None:
        if rank < self.size:
            return self._names[rank]
        return self._stem and f"{self._stem}.{rank}"

    def exists(self) -> bool:
        """Whether any rank has its file."""
        return any(self._gather(os.path.exists(self.name)))

    # Writing

    def write(self, document: State) -> None:
        stamp, failure = self._gather(files.new_stamp())[0], None
        try:
            files.write_draft(self.name, stamp, self._stamped(document, stamp))
        except BaseException as error:
            failure = error
        if any(self._gather(failure is not None)):  # or else the draft must stay: another rank may rename its own
            files.remove(files.draft_of(self.name, stamp))
            parallel.share_error(self.comm, failure)
        with parallel.together(self.comm):
            files.publish(self.name, stamp)
        files.remove_drafts(self.name)
        if self.rank == 0:
            self._remove_rest_of_larger_set()

    def write_alone(self, document: State, moment: int) -> None:
        """Without a message, for a rank that cannot tell where the others are.

        Once all have done so at the same `moment`, the last renames all drafts, if it can see them.
        """
        stamp, passing = self._stamp_of(moment), files.new_stamp()
        if self._written_alone != moment:
            files.write_draft(self.name, passing, self._stamped(document, stamp))
            files.replace(files.draft_of(self.name, passing), files.draft_of(self.name, stamp))  # seen only when whole
            self._written_alone = moment
        if all(os.path.exists(files.draft_of(name, stamp)) for name in self._names):
            for name in self._names:
                files.publish(name, stamp)

    def has_set_of(self, moment: int) -> bool:
        """Whether `write_alone` has led to a checkpoint. One rename proves that all drafts were whole."""
        return self._written_alone == moment and not os.path.exists(files.draft_of(self.name, self._stamp_of(moment)))

    def _stamp_of(self, moment: int) -> str:
        return f"{self._token}{moment % 2**32:08x}"

    def _stamped(self, document: State, stamp: str) -> State:
        ranks = {"rank": self.rank, "size": self.size, "stamp": stamp}
        return {**document, "ranks": None if self.comm is None else ranks}

    def _remove_rest_of_larger_set(self) -> None:
        """Only a file that says it is that rank's: PATH.2 may be the user's own."""
        rank = self.size
        with contextlib.suppress(OSError, ValueError):
            while name := self._name_of(rank):
                files.read_part(name, rank)
                files.remove(name)
                files.remove_drafts(name)
                rank += 1

    # Reading

    def read(self, shape: Shape | int | None = None) -> State:
        """This process's part. With its `shape` or its size, the set may have been sliced in any way.

        The start's checksum in a part that had to be sliced anew is that of the whole vector.
        """
        document = self._read_part(shape)
        is_native = all(self._gather(tiers.is_native(document)))  # or the ranks would take different paths
        return document if is_native else {**document, "working": None}

    def _read_part(self, shape: Shape | int | None) -> State:
        size = math.prod(shape) if isinstance(shape, tuple) else shape
        if self.comm is None:
            if not os.path.exists(self.name) and os.path.exists(self.name + ".0"):
                hint = "No such file; to load a file for each rank, pass comm="
                raise FileNotFoundError(errno.ENOENT, hint, self.name)
            return files.read_part(self.name, None)
        own: dict[str, State] = {}
        parts, sizes = self._find_set(own), self._gather(size)
        saved = [math.prod(part.shape) for part in parts]
        if len(parts) == self.size and all(asked in (None, held) for asked, held in zip(sizes, saved, strict=True)):
            return own[parts[self.rank].name]
        own.clear()
        with parallel.together(self.comm), files.loading(self.name):
            if shape is None or None in sizes:
                raise ValueError(
                    f"{len(parts)} ranks saved it, in other slices than these {self.size} have: "
                    "give size=, the number of its own variables, on each"
                )
            if sum(sizes) != sum(saved):
                raise ValueError(f"it has {sum(saved)} variables, but the ranks' sizes add up to {sum(sizes)}")
        with parallel.together(self.comm):
            shape = shape if isinstance(shape, tuple) else _shape_among(parts, shape)
            return self._slice_anew(parts, sum(sizes[: self.rank]), shape)

    def _find_set(self, own: dict[str, State]) -> list[Part]:
        """The parts of the first save that is whole. Documents of this rank's number are left in `own`."""
        published: list[Part | None] = []
        count = self.size
        while len(published) < count:
            published += self._survey({rank: self._name_of(rank) for rank in range(len(published), count)}, own)
            count = max([count, *(part.ranks for part in published if part)])
        for stamp, count in {part.stamp: part.ranks for part in published if part}.items():
            names = {rank: self._name_of(rank) for rank in range(count)}
            parts = {rank: part for rank in names if (part := published[rank]) and part.stamp == stamp}
            lacking = {rank: name for rank, name in names.items() if rank not in parts}
            drafts = self._survey(lacking, own, stamp) if lacking else []
            parts |= {rank: part for rank, part in zip(lacking, drafts, strict=True) if part}
            if len(parts) == count:
                return [parts[rank] for rank in names]
        first = next(filter(None, published), None)
        if None in published[: first and first.ranks]:
            raise FileNotFoundError(
                errno.ENOENT, f"The checkpoint of rank {published.index(None)} is missing", self.name
            )
        other = next(rank for rank, part in enumerate(published) if part and first and part.stamp != first.stamp)
        raise ValueError(
            f"cannot load {self.name!r}: the set is mixed: ranks 0 and {other} have files of different saves"
        )

    def _survey(self, names: dict[int, str | None], own: dict[str, State], stamp: str = "") -> list[Part | None]:
        """The files of these ranks, or their drafts with this stamp. Each is read by one process."""
        found = {}
        with parallel.together(self.comm):
            for rank, name in names.items():
                if rank % self.size != self.rank or name is None:
                    continue
                if os.path.exists(name := files.draft_of(name, stamp) if stamp else name):
                    document = files.read_part(name, rank)
                    ranks, shape = document["ranks"], document["problem"]["lower"].shape
                    checksum = document["minimize"] and document["minimize"]["start_checksum"]
                    found[rank] = Part(name, ranks["stamp"], ranks["size"], shape, checksum)
                    if rank == self.rank:
                        own[name] = document
        found = {rank: part for some in self._gather(found) for rank, part in some.items()}
        return [found.get(rank) for rank in names]

    def _slice_anew(self, parts: list[Part], first: int, shape: Shape) -> State:
        """It holds one whole file at a time, so no rank needs room for all variables."""
        sizes, last = [math.prod(part.shape) for part in parts], first + math.prod(shape)
        spans = list(itertools.pairwise([0, *itertools.accumulate(sizes)]))
        needed = [rank for rank, (begin, end) in enumerate(spans) if max(begin, first) < min(end, last)]
        # Rank 0 often has display options of its own.
        model = 0 if self.rank == 0 else next((rank for rank in needed if rank > 0), len(parts) - 1)
        pieces = {}
        for rank in sorted({model, *needed}):
            document, begin = files.read_part(parts[rank].name, rank), spans[rank][0]
            with files.loading(parts[rank].name):
                if document["ranks"]["stamp"] != parts[rank].stamp:
                    raise ValueError("it was replaced while the set was read")
                pieces[rank] = slices.cut(document, slice(max(first - begin, 0), max(last - begin, 0)))
        with files.loading(self.name):
            document = slices.join([slices.cut(pieces[model], slice(0)), *pieces.values()], shape)
            if document["minimize"] is not None:
                whole = slices.whole_checksum((part.checksum or 0, n) for part, n in zip(parts, sizes, strict=True))
                document["minimize"]["start_checksum"] = whole
        return document


def _shape_among(parts: list[Part], size: int) -> Shape:
    """Whole rows of a grid that was split by rows, and otherwise flat."""
    row, *others = {part.shape[1:] for part in parts}
    length = math.prod(row)
    return (size // length, *row) if not others and length and size % length == 0 else (size,)
