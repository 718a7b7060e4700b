"""The Faust table of one consumed topic, and the RocksDB database of each of its partitions."""

import shutil
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import faust
import rocksdict
from faust.stores.rocksdb import RocksDBOptions

from cpmstream.errors import UserError
from cpmstream.streaming import internals

CACHE_BYTES = 32 * 2**20
WRITE_BUFFER_BYTES = 64 * 2**20
"""Both are for the whole process, however many partitions it has."""


class DamagedStore(Exception):
    """RocksDB cannot read its files. The changelog has all that they held."""


def folder_failure(folder: Path, why: str) -> UserError:
    advice = (
        "Raise the limit on open files (ulimit -n)"
        if "open files" in why
        else "Make room on its disk, or change data_dir in [kafka]"
    )
    return UserError(f"Cannot use {folder}: {why}. {advice}. Nothing is lost: Kafka has the state.")


class PartitionStore:
    """Reads and writes one partition's database, and never another's, as `table[key]` might."""

    def __init__(self, table: faust.Table, partition: int, data_files: int = 64) -> None:
        """`data_files` is how many files of data the database may keep open."""
        self._store, self._partition = table.data, partition
        self._store.rocksdb_options = _Options(data_files)  # type: ignore[attr-defined]
        self.folder: Path = self._store.path  # type: ignore[attr-defined]
        self._guard = _Guard(self.folder)
        self._unlogged = rocksdict.WriteOptions()
        # After a crash the database is merely older, and the changelog has the rest.
        self._unlogged.disable_wal = True  # type: ignore[method-assign, assignment]

    def get(self, keys: list[bytes]) -> list[bytes | None]:
        with self._guard:
            return self._db.get(keys)

    def items(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        """The entries whose keys start with `prefix`, without it."""
        with self._guard:
            entries = self._db.iter()
            entries.seek(prefix)
            while entries.valid() and (key := entries.key()).startswith(prefix):
                yield key[len(prefix) :], entries.value()
                entries.next()
            entries.status()

    def write(self, entries: Iterable[tuple[bytes | None, bytes | None]]) -> None:
        """All or nothing. A value of None deletes."""
        batch = rocksdict.WriteBatch(raw_mode=True)
        for key, value in entries:
            if key is None:
                continue
            if value is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        with self._guard:
            self._db.write(batch, self._unlogged)

    def wipe(self) -> None:
        self.close()
        path = self._store.partition_path(self._partition)  # type: ignore[attr-defined]
        if path.exists():
            shutil.rmtree(path)

    def close(self) -> None:
        internals.close_database(self._store, self._partition)

    @property
    def _db(self) -> Any:
        return internals.open_database(self._store, self._partition)


class _Guard:
    """Tells damage from other failures, such as a full disk. rocksdict raises bare `Exception`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        if kind is Exception and any(text in str(error) for text in ("Corruption", "No such file")):
            raise DamagedStore(str(error)) from error
        if kind is Exception and "IO error" in str(error):
            raise folder_failure(self._folder, str(error).rpartition(": ")[2]) from None


class _Options(RocksDBOptions):
    """Faust's own give each partition 2 GiB of cache and 192 MiB of write buffers."""

    def __init__(self, data_files: int) -> None:
        super().__init__(max_open_files=data_files + 10)  # RocksDB sets ten aside

    def as_options(self) -> Any:
        block_cache, write_buffers = _shared_memory()
        blocks = rocksdict.BlockBasedOptions()
        blocks.set_block_cache(block_cache)
        blocks.set_cache_index_and_filter_blocks(True)
        blocks.set_bloom_filter(10, block_based=False)
        options = rocksdict.Options(raw_mode=True)
        options.create_if_missing(True)
        options.set_block_based_table_factory(blocks)
        options.set_write_buffer_manager(write_buffers)
        options.set_write_buffer_size(WRITE_BUFFER_BYTES // 4)
        options.set_arena_block_size(2**16)  # or many empty write buffers fill the allowance
        options.set_max_open_files(self.max_open_files or -1)
        options.set_table_cache_num_shard_bits(0)  # or each of 64 shards rounds its share up
        # Series that report together were stored together, so reading ahead is ten times as fast.
        options.set_advise_random_on_open(False)
        options.set_keep_log_file_num(2)
        # Envelopes are compressed already. In blob files, compaction seldom has to copy them.
        options.set_compression_type(rocksdict.DBCompressionType.none())
        options.set_enable_blob_files(True)
        options.set_min_blob_size(1024)
        options.set_enable_blob_gc(True)
        return options


@cache
def _shared_memory() -> tuple[Any, Any]:
    return rocksdict.Cache(CACHE_BYTES), rocksdict.WriteBufferManager(WRITE_BUFFER_BYTES, False)
