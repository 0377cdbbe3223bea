"""A run on disk: its store is checked before it goes on, and damage is mended or set aside."""

import contextlib
import math

from jdos_dask.engine.method import Method, settings_to_store
from jdos_dask.engine.run import Run, Task
from jdos_dask.engine.tasks import PathHandle
from jdos_dask.notices import logger
from jdos_dask.store.files import remove_partial
from jdos_dask.store.ledger import Ledger
from jdos_dask.store.publish import published_faults
from jdos_dask.store.records import DamagedRecord, Index, Shelf
from jdos_dask.store.store import Store

_WALK_AGAIN = "that walker goes on from its last sound checkpoint"
_FALL_BACK = "both copies are lost, so the run goes on from the last round that is whole"
_RECOVERIES_KEPT = 100
_LONGEST_WRITE_SECONDS = 3600.0


class StoredRun(Run):
    """The caller holds the store's claim."""

    store: Store

    def __init__(self, store: Store, method: Method) -> None:
        super().__init__(store, method, sound_ledger(store))
        self.result_at_start = self.ledger.result
        self.publish_seconds = method.known_needs.publish_seconds
        attachment = method.settings.attachment
        self.handle = PathHandle(str(store.path), store.fence, type(method), attachment)
        self._survey()
        store.migrate(settings_to_store(method))
        self._sweep()
        self._queue_walkers()

    def confirms(self, damage: DamagedRecord) -> bool:
        """Whether the driver sees the damage that a worker reports."""
        shelf = next(shelf for shelf in self.store.shelves if shelf.path.name == damage.shelf)
        try:
            shelf.read(damage.index[: len(shelf.dimensions)])
        except DamagedRecord:
            return True
        return False

    def recover(self, task: Task, damage: DamagedRecord | None) -> None:
        """Take a task back, after working round the damage that it met."""
        if damage is not None and damage.shelf == "walkers":
            if self._checkpoints.holds(*damage.index):  # else a rewind has removed it
                _report(self.ledger, damage, _WALK_AGAIN)
                self._checkpoints.rewind(*damage.index)
        elif damage is not None and self.ledger.rounds:
            _report(self.ledger, damage, _FALL_BACK)
            most = damage.index[0] if damage.shelf == "guides" else self.ledger.rounds
            self._fall_back(min(most, self.ledger.rounds))
            self._checkpoints.require(self.ledger.rounds + 1)
        self.take_back(task)

    def scrub(self) -> None:
        """Report and mend the damage that no task met, because a record's other copy served."""
        store, ledger, last = self.store, self.ledger, self._index_after(self.ledger.rounds)
        _mend(ledger, store.definition, (), "the graph is lost, so the run cannot be resumed")
        remedy = "its round is computed again if a walker needs it"
        guides = [_mend(ledger, store.guides, (round,), remedy) for round in range(ledger.rounds)]
        shown = tuple(ledger.result or ())
        if shown not in ((), last) and not _mend(ledger, store.estimates, shown, "it is set aside"):
            ledger.result = list(last) if last else None
        if last and not (_mend(ledger, store.estimates, last, _FALL_BACK) and guides[-1]):
            self._fall_back()

    def _survey(self) -> None:
        ledger, checkpoints, rounds = self.ledger, self._checkpoints, self.ledger.rounds
        self.scrub()
        damage = {it.index: it for it in checkpoints.survey(ledger.generations)}
        # After falling back, the older rounds' checkpoints are long gone, which is no news.
        if ledger.generations and ledger.rounds == rounds:
            for index in checkpoints.lacking(rounds) + checkpoints.lacking(rounds + 1):
                damage.setdefault(index, DamagedRecord("walkers", index, "is missing"))
        checkpoints.require(ledger.rounds + 1)
        for fault in damage.values():
            _report(ledger, fault, _WALK_AGAIN)

    def _fall_back(self, most_rounds: float = math.inf) -> None:
        """Make the ledger name the newest round whose estimate and guide are both sound.

        In a copy of a live store that can be a later round than the ledger knows.
        """
        estimates, guides, ledger = self.store.estimates, self.store.guides, self.ledger
        for index in sorted((it for it in estimates.indices() if not it[0]), reverse=True):
            with contextlib.suppress(DamagedRecord, KeyError):  # format 1's guides hold no summary
                rounds = estimates.read(index)[0]["summary"]["round"] + 1
                guides.read((rounds - 1,))
                if rounds <= most_rounds:
                    news = [guides.read((n,))[0]["summary"] for n in range(ledger.rounds, rounds)]
                    spent = {"cpu_seconds": ledger.cpu_seconds}
                    ledger.history = ledger.history[:rounds] + [summary | spent for summary in news]
                    ledger.rounds, ledger.result = rounds, list(index)
                    return
        ledger.rounds, ledger.result, ledger.history = 0, None, []

    def _sweep(self) -> None:
        remove_partial(self.store.fence.folder, older_than=_LONGEST_WRITE_SECONDS)
        super()._sweep()


def sound_ledger(store: Store) -> Ledger:
    """Tidy what a killed driver left, and read its ledger. The caller holds the claim."""
    for shelf in store.shelves:
        shelf.describe()
    for folder in store.path, store.path / "run", *(shelf.path for shelf in store.shelves):
        remove_partial(folder)
    try:
        ledger = store.read_ledger()
    except DamagedRecord as damage:
        ledger = Ledger()
        _report(ledger, damage, "both copies are lost, so the rounds are computed again")
    else:
        _mend(ledger, store.ledgers, (), "it is written again")
    if fault := next(published_faults(store.path), None):
        _report(ledger, fault, "the result is published again when the run stops")
    return ledger


def _mend(ledger: Ledger, shelf: Shelf, index: Index, if_lost: str) -> bool:
    """Whether the record is sound now."""
    try:
        for copy in shelf.scrub(index):
            _report(ledger, copy, "restored from its other copy")
    except DamagedRecord as damage:
        _report(ledger, damage, if_lost)
        return False
    return True


def _report(ledger: Ledger, damage: DamagedRecord | str, remedy: str) -> None:
    message = f"damaged store: {damage}; {remedy}"
    logger.warning("%s", message)
    ledger.recoveries = [*ledger.recoveries, message][-_RECOVERIES_KEPT:]
