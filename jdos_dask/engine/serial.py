"""A whole run inside one task of another, such as a disorder sample's in a study."""

from jdos_dask.engine.method import Method
from jdos_dask.engine.pending import call_here
from jdos_dask.engine.run import Run, Walk
from jdos_dask.store.memory import MemoryStore


class SerialRun(Run):
    """It goes on from what its store holds, with the same bits as under a driver."""

    store: MemoryStore

    def __init__(self, store: MemoryStore, method: Method) -> None:
        super().__init__(store, method, store.read_ledger())
        self._checkpoints.survey([])
        self._queue_walkers()

    @property
    def work(self) -> float:
        """The nominal CPU-seconds of the rounds that are stitched."""
        return sum(map(self.schedule.work, range(self.ledger.rounds)))

    def step(self) -> float:
        """Do the next task, and return the nominal CPU-seconds of its walking."""
        task = self.next_stitch() or next(self.next_walks())
        outcome = call_here(*self.call_of(task)[1:])
        if isinstance(task, Walk):
            self.walked(task, outcome)
            return task.seconds
        self.stitched(task, outcome)
        return 0.0

    def drop_spares(self) -> None:
        """Keep only what is needed to go on, since nothing in memory is ever lost."""
        store, rounds = self.store, self.ledger.rounds
        for index in store.estimates.indices() - {self._index_after(rounds)}:
            store.estimates.delete(index)
        for round in range(rounds - 2):
            store.guides.delete((round,))
        for index in store.walkers.indices():
            if rounds == self.schedule.rounds or index[1] < self._checkpoints.generations[index[0]]:
                store.walkers.delete(index)
