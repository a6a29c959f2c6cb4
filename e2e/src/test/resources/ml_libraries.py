"""Writes files with the libraries of training jobs, and checks them with the same libraries.

    ml_libraries.py write|check DIRECTORY [CASE...]

A case is a name such as "h5py-small" or "h5py-large", or just "small" or "large" for every library. A large file has several parts of
8 MiB. "write" also checks what it wrote. All files but TensorBoard's have the same bytes in every run.
"""
import contextlib
import os
import sqlite3
import subprocess
import sys
import tempfile
import zipfile

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import safetensors.numpy
from tensorboard.backend.event_processing.event_file_loader import RawEventFileLoader
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.event_file_writer import EventFileWriter

ROWS = {'small': 8, 'large': 4500}
COLUMNS = 500


def same(actual, expected):
    assert actual.shape == expected.shape and actual.tobytes() == expected.tobytes(), 'the arrays differ'


def patch(array):
    """Changes the first and last rows, so that a large file keeps its middle part."""
    array[0] = 1
    array[-1] = 2
    return array


class Safetensors:
    def write(self, data):
        safetensors.numpy.save_file({'weights': data, 'bias': data[0]}, 'model.safetensors')

    def check(self, data):
        with safetensors.safe_open('model.safetensors', 'np') as tensors:
            same(tensors.get_tensor('weights'), data)
            same(tensors.get_tensor('bias'), data[0])


class Savez:
    def write(self, data):
        np.savez('arrays.npz', weights=data, bias=data[0])

    def check(self, data):
        with np.load('arrays.npz') as arrays:
            same(arrays['weights'], data)
            same(arrays['bias'], data[0])


class Memmap:
    def write(self, data):
        array = np.lib.format.open_memmap('array.npy', 'w+', data.dtype, data.shape)
        array[:] = data
        array.flush()
        del array
        patch(np.load('array.npy', mmap_mode='r+'))  # This mapping ends without a flush.
        np.memmap('raw', data.dtype, 'w+', shape=data.shape)[-1] = data[-1]

    def check(self, data):
        same(np.load('array.npy', mmap_mode='r'), patch(data.copy()))
        same(np.fromfile('raw').reshape(data.shape), np.vstack([np.zeros_like(data[1:]), data[-1]]))


class Zipfile:
    def write(self, data):
        for mode, array in ('w', data), ('a', data[0]):
            with zipfile.ZipFile('archive.zip', mode) as archive:
                archive.writestr(zipfile.ZipInfo(mode), array.tobytes())

    def check(self, data):
        with zipfile.ZipFile('archive.zip') as archive:
            assert {name: archive.read(name) for name in archive.namelist()} == {'w': data.tobytes(), 'a': data[0].tobytes()}


class H5py:
    def write(self, data):
        with h5py.File('data.h5', 'w') as file:
            file.create_dataset('weights', data=data, chunks=(4, COLUMNS))
        with h5py.File('data.h5', 'r+') as file:
            patch(file['weights'])
            file['bias'] = data[0]
            file.attrs['step'] = 7

    def check(self, data):
        with h5py.File('data.h5') as file:
            same(file['weights'][:], patch(data.copy()))
            same(file['bias'][:], data[0])
            assert file.attrs['step'] == 7


class Pyarrow:
    def write(self, data):
        table = pa.table({'value': data.ravel()})
        pq.write_table(table, 'table.parquet', row_group_size=500_000, use_dictionary=False)
        with pa.ipc.new_file('table.arrow', table.schema) as writer:
            writer.write(table)
        with pa.create_memory_map('mapped', data.nbytes) as mapped:
            mapped.write(data.tobytes())

    def check(self, data):
        same(pq.ParquetFile('table.parquet').read()['value'].to_numpy(), data.ravel())
        with pa.memory_map('table.arrow') as mapped:
            same(pa.ipc.open_file(mapped).read_all()['value'].to_numpy(), data.ravel())
        same(np.fromfile('mapped'), data.ravel())


class Tensorboard:
    """The writer opens its file again for each event. A reader follows it, as TensorBoard's server does."""

    def write(self, data):
        writer = EventFileWriter('.')
        writer.flush()
        reader = RawEventFileLoader(*os.listdir())
        for step, rows in enumerate(np.split(data, 4)):
            event = Event(step=step)
            event.summary.value.add(tag='weights').tensor.tensor_content = rows.tobytes()
            writer.add_event(event)
            writer.flush()
            assert self.contents(reader) == [rows.tobytes()]
        writer.close()

    def check(self, data):
        assert b''.join(self.contents(RawEventFileLoader(*os.listdir()))) == data.tobytes()

    def contents(self, reader):
        return [value.tensor.tensor_content for record in reader.Load() for value in Event.FromString(record).summary.value]


class Sqlite:
    def write(self, data):
        for journal in 'delete', 'wal':
            with contextlib.closing(sqlite3.connect(journal + '.db')) as database:
                database.execute('pragma journal_mode=' + journal)
                database.execute('create table rows (id integer primary key, value blob)')
                database.executemany('insert into rows values (?, ?)', enumerate(map(bytes, data)))
                database.commit()
                database.execute('update rows set value = zeroblob(9) where id < 4')
                database.rollback()
                database.execute('delete from rows where id = 0')
                database.commit()

    def check(self, data):
        for journal in 'delete', 'wal':
            with contextlib.closing(sqlite3.connect(f'file:{journal}.db?immutable=1', uri=True)) as database:
                assert database.execute('pragma integrity_check').fetchall() == [('ok',)]
                assert b''.join(value for value, in database.execute('select value from rows order by id')) == data[1:].tobytes()


class Tempfile:
    def write(self, data):
        with tempfile.TemporaryFile(dir='.') as unnamed, tempfile.NamedTemporaryFile(dir='.', delete=False) as named:
            unnamed.write(data)
            unnamed.seek(0)
            named.write(unnamed.read())
            os.replace(named.name, 'kept')

    def check(self, data):
        assert os.listdir() == ['kept']
        same(np.fromfile('kept'), data.ravel())


class Checkpoint:
    def write(self, data):
        os.makedirs('partial/shards')
        for rank, rows in enumerate(np.split(data, 2)):
            np.save(f'partial/shards/{rank}.npy', rows)
        open('partial/DONE', 'w').close()
        os.rename('partial', 'step-7')

    def check(self, data):
        assert os.listdir() == ['step-7'] and sorted(os.listdir('step-7')) == ['DONE', 'shards']
        same(np.vstack([np.load(f'step-7/shards/{rank}.npy') for rank in range(2)]), data)


class Ranks:
    """Two processes have the same files open. Each writes all of one file, and its own half of the other."""

    RANK = '''if True:
        import os, sys
        with open('config', 'wb') as config, open(os.open('halves', os.O_CREAT | os.O_WRONLY, 0o644), 'wb') as halves:
            print(flush=True)
            half = sys.stdin.buffer.read()
            config.write(b'8 bytes.')
            halves.seek(int(sys.argv[1]) * len(half))
            halves.write(half)
        '''

    def write(self, data):
        ranks = [subprocess.Popen([sys.executable, '-c', self.RANK, rank], stdin=subprocess.PIPE, stdout=subprocess.PIPE) for rank in '01']
        for rank in ranks:
            rank.stdout.readline()
        for rank, half in zip(ranks, np.split(data, 2)):
            rank.stdin.write(half)
        for rank in ranks:
            rank.stdin.close()
        assert [rank.wait() for rank in ranks] == [0, 0]

    def check(self, data):
        assert np.fromfile('config', 'S8').tolist() == [b'8 bytes.']
        same(np.fromfile('halves'), data.ravel())


LIBRARIES = [Safetensors, Savez, Memmap, Zipfile, H5py, Pyarrow, Tensorboard, Sqlite, Tempfile, Checkpoint, Ranks]


def main(action, directory, *cases):
    for size, rows in ROWS.items():
        data = np.random.default_rng(rows).random((rows, COLUMNS))
        for library in LIBRARIES:
            name = f'{library.__name__.lower()}-{size}'
            if size in cases or name in cases:
                print(name, flush=True)
                path = os.path.join(directory, name)
                if action == 'write':
                    os.mkdir(path)
                os.chdir(path)
                if action == 'write':
                    library().write(data)
                library().check(data)


main(*sys.argv[1:])
