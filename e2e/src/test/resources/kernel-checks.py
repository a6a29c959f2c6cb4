"""Checks the behaviour of a mount that depends on the kernel version. Usage: kernel-checks.py LARDER MOTO [CHECK...]

KernelTest runs it on this machine, and OldKernelTest in a guest. It prints "result NAME passed" or "result NAME failed with WHY"
after each check. It needs a network namespace of its own, where it starts a Redis, and moto for a bucket. The volume keeps its
blocks in a directory.
"""
import ctypes
import errno
import fcntl
import itertools
import mmap
import os
import random
import signal
import subprocess
import sys
import threading
import time
import traceback

from async_writes import RWF_APPEND, RWF_DSYNC, RWF_NOAPPEND, RWF_SYNC, WRITE_METHODS, pwritev2

LARDER, MOTO, *CHOSEN = sys.argv[1:]
HOME = os.getcwd()
META = 'redis://127.0.0.1:6379/1'
S3 = 'http://127.0.0.1:9000'
MIB = 1 << 20
APPEND = os.O_WRONLY | os.O_CREAT | os.O_APPEND
LINE_BYTES = 64
# A local file to compare the mount with. It is a memfd, because the guest's directories are on an overlay, which ignores RWF_APPEND.
LOCAL = f'/proc/self/fd/{os.memfd_create("local")}'
CHECKS = []
supervisors = {}
redis = None


def check(function):
    CHECKS.append(function)
    return function


def until(condition, what):
    deadline = time.monotonic() + int(os.environ.get('CHECK_SECONDS', 90))
    while not condition():
        assert time.monotonic() < deadline, 'timed out: ' + what
        time.sleep(0.1)


def content(path):
    with open(path, 'rb') as file:
        return file.read()


def put(path, data):
    with open(path, 'wb') as file:
        file.write(data)


def map_first_page(fd):
    """Calls the C library, because Python's mmap module cannot map beyond the end of a file."""
    call = ctypes.CDLL(None).mmap
    call.restype = ctypes.c_void_p
    return call(None, ctypes.c_size_t(mmap.PAGESIZE), mmap.PROT_READ, mmap.MAP_SHARED, fd, ctypes.c_long(0))


def line(number, writer='a'):
    return f'{writer} {number}'.ljust(LINE_BYTES - 1, '.').encode() + b'\n'


def lines(count, writer='a'):
    return b''.join(line(number, writer) for number in range(count))


def assert_same(got, wanted):
    assert got == wanted, describe_difference(got, wanted)


def describe_difference(got, wanted):
    are_zeros = len(got) == len(wanted) and all(byte in (0, right) for byte, right in zip(got, wanted))
    return f'{"zeros" if are_zeros else "other bytes"}: got {len(got)} bytes with {got.count(0)} NULs, for {len(wanted)}'


def metric(mount, name):
    rows = content(f'{mount}/.stats').decode().splitlines()
    return sum(float(row.split()[-1]) for row in rows if row.startswith(name))


def start_mount(name, *flags, source=('--backup-meta=0', META)):
    """Mounts the volume, or another source, with long timeouts, because an emulated CPU is slow."""
    with open(f'{name}.log', 'wb') as log:
        supervisors[name] = subprocess.Popen(
            [LARDER, 'mount', f'--cache-dir={HOME}/cache-{name}', '--free-space-ratio=0', '--freeze-timeout=10m',
             '--restart-timeout=10m', *flags, *source, f'{HOME}/{name}'], stdout=log, stderr=log)
    until(lambda: b'is ready' in content(f'{name}.log') or supervisors[name].poll() is not None, f'mounting {name}')
    assert supervisors[name].poll() is None, content(f'{name}.log').decode()


def kill_server(name):
    found = subprocess.check_output(['pgrep', '--parent', str(supervisors[name].pid)])
    os.kill(int(found), signal.SIGKILL)


def in_parallel(*functions):
    failures = []

    def run(function):
        try:
            function()
        except Exception as failure:
            failures.append(failure)

    threads = [threading.Thread(target=run, args=[function], daemon=True) for function in functions]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if failures:
        raise failures[0]


@check
def reads():
    data = random.Random(1).randbytes(5 * MIB + 123)
    put('a/read', data)
    assert_same(content('b/read'), data)
    with open('b/read', 'rb') as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        for offset in random.Random(2).sample(range(len(data)), 20):
            assert_same(os.pread(file.fileno(), 9000, offset), data[offset:offset + 9000])
        assert_same(mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)[:], data)


@check
def writes():
    model = bytearray(random.Random(3).randbytes(MIB))
    put('a/written', model)
    assert_same(content('b/written'), model)
    with open('a/written', 'r+b', buffering=0) as file:
        os.pwrite(file.fileno(), b'x' * 5000, 4000)
        model[4000:9000] = b'x' * 5000
        file.truncate(70_000)
        os.pwrite(file.fileno(), b'end', 100_000)
        model[70_000:] = bytes(30_000) + b'end'
        with mmap.mmap(file.fileno(), 0) as memory:
            memory[10:16] = model[10:16] = b'mapped'
            memory.flush()
        assert_same(file.read(), model)
    assert_same(content('b/written'), model)


@check
def reader_beside_a_busy_appender():
    count = 3000
    writer = os.open('a/busy', APPEND)
    reader = os.open('a/busy', os.O_RDONLY)
    got = bytearray()
    ended = threading.Event()

    def append():
        try:
            for number in range(count):
                os.write(writer, line(number))
        finally:
            ended.set()

    def follow():
        while not ended.is_set():
            got.extend(os.read(reader, MIB))
        got.extend(os.read(reader, MIB))

    in_parallel(append, follow)
    os.close(writer)
    os.close(reader)
    assert_same(content('b/busy'), lines(count))
    assert_same(got, lines(count))


def assert_mapping_shows_appends(path, open_flags):
    """Checks that a mapping of a file shows each append. Reading a mapping never refreshes the file's attributes, so a stale page
    shows without any race."""
    put(path, line(0))
    reader = os.open(path, os.O_RDONLY)
    writer = os.open(path, open_flags)
    page = map_first_page(reader)
    for count in range(1, 4):
        assert_same(ctypes.string_at(page, count * LINE_BYTES), lines(count))
        os.write(writer, line(count))
    os.close(writer)
    os.close(reader)


@check
def mapping_beside_an_appender():
    assert_mapping_shows_appends('a/followed', APPEND)


@check
def appends_from_two_mounts():
    count = 40

    def append(mount):
        fd = os.open(f'{mount}/shared', APPEND)
        for number in range(count):
            fcntl.flock(fd, fcntl.LOCK_EX)
            os.write(fd, line(number, mount))
            fcntl.flock(fd, fcntl.LOCK_UN)
        os.close(fd)

    put('a/shared', b'')
    in_parallel(lambda: append('a'), lambda: append('b'))
    for mount in 'ab':
        rows = content(f'{mount}/shared').splitlines(keepends=True)
        assert len(rows) == 2 * count, len(rows)
        for writer in 'ab':
            assert_same(b''.join(row for row in rows if row.startswith(writer.encode())), lines(count, writer))


@check
def reader_beside_appends_from_two_mounts():
    """After another mount's append, the kernel's cached length is stale, so it puts its own appended bytes in the wrong pages."""
    put('a/mixed', line(0))
    reader = os.open('a/mixed', os.O_RDONLY)
    page = map_first_page(reader)
    files = [os.open(f'{mount}/mixed', APPEND) for mount in 'ba']
    for number in range(1, 21):
        fd = files[number % 2]
        fcntl.flock(fd, fcntl.LOCK_EX)
        assert_same(ctypes.string_at(page, LINE_BYTES), line(0))
        os.write(fd, line(number))
        fcntl.flock(fd, fcntl.LOCK_UN)
        if fd == files[1]:
            seen = ctypes.string_at(page, (number + 1) * LINE_BYTES)
            assert_same(seen, lines(number + 1))
    for fd in reader, *files:
        os.close(fd)


@check
def mapping_beside_a_direct_appender():
    assert_mapping_shows_appends('a/direct', APPEND | os.O_DIRECT)


@check
def large_appends_in_every_way():
    """The kernel splits a large append into pieces. Another mount appends in between, so a later piece's offset can equal the real length."""
    records = random.Random(4)
    for write, flags, is_shared in itertools.product(WRITE_METHODS, [os.O_WRONLY, os.O_WRONLY | os.O_DIRECT, os.O_RDWR | os.O_DIRECT], [False, True]):
        name = f'appended-{write.__name__}-{flags}-{is_shared}'
        model = bytearray()
        fd = os.open(f'a/{name}', flags | os.O_CREAT | os.O_APPEND)
        for _ in range(3):
            if is_shared:
                model += records.randbytes(128 << 10)
                with open(f'b/{name}', 'ab') as other:
                    other.write(model[-(128 << 10):])
            fcntl.flock(fd, fcntl.LOCK_EX)
            model += records.randbytes(512 << 10)
            assert write(fd, model[-(512 << 10):], 0, 0) == 512 << 10
            fcntl.flock(fd, fcntl.LOCK_UN)
        os.close(fd)
        for mount in 'ab':
            assert content(f'{mount}/{name}') == model, f'{mount}/{name}: {describe_difference(content(f"{mount}/{name}"), model)}'


@check
def flags_act_as_on_a_local_disk():
    """A synchronous write must be visible to the other mount while its file is still open."""
    opens = [direct | mode for direct in (0, os.O_DIRECT) for mode in (0, os.O_APPEND)]
    syncs = [(0, 0), (os.O_SYNC, 0), (os.O_DSYNC, 0), (0, RWF_SYNC), (0, RWF_DSYNC)]
    places = [0, RWF_APPEND] + [RWF_NOAPPEND] * has_noappend()
    data = random.Random(5)
    for number, (write, open_flags, (open_sync, call_sync), place) in enumerate(itertools.product(WRITE_METHODS, opens, syncs, places)):
        before, written = data.randbytes(8192), data.randbytes(4096)
        appends = place == RWF_APPEND or (open_flags & os.O_APPEND and place != RWF_NOAPPEND)
        wanted = before + written if appends else before[:4096] + written
        put(f'a/flags-{number}', before)
        put(LOCAL, before)
        for path in LOCAL, f'a/flags-{number}':
            # The local file may not offer O_DIRECT, which changes nothing that a program can see.
            fd = os.open(path, os.O_WRONLY | open_sync | (open_flags & ~os.O_DIRECT if path == LOCAL else open_flags))
            case = f'{path} by {write.__name__}, open {open_flags | open_sync:#o}, call {call_sync | place:#x}'
            assert write(fd, written, 4096, call_sync | place) == len(written), case
            if path != LOCAL and (open_sync or call_sync):
                assert content(f'b/flags-{number}') == wanted, f'not stored: {case}'
            os.close(fd)
            assert content(path) == wanted, case


def has_noappend():
    """Returns whether the kernel supports RWF_NOAPPEND, which came with Linux 6.9."""
    with open(LOCAL, 'wb') as file:
        try:
            return pwritev2(file.fileno(), b'x', 0, RWF_NOAPPEND) == 1
        except OSError:
            return False


@check
def listing_does_not_undo_an_open():
    os.mkdir('a/long')
    for number in range(300):
        os.mknod(f'a/long/{number:0200}')
    last = os.listdir('a/long')[-1]
    put(f'a/long/{last}', b'old')
    with os.scandir('b/long') as listing:
        next(listing)
        with open(f'a/long/{last}', 'ab') as file:
            file.write(b' and new')
        fd = os.open(f'b/long/{last}', os.O_RDONLY)
        assert len(list(listing)) == 299
        assert_same(os.read(fd, MIB), b'old and new')
        os.close(fd)


@check
def waiting_programs_can_be_killed():
    """A program that gets a signal which does not kill it keeps waiting, and sees no error."""
    for number in range(2):
        put(f'a/awaited-{number}', b'content')
    os.kill(redis.pid, signal.SIGSTOP)
    try:
        programs = [subprocess.Popen(['cat', f'b/awaited-{number}'], stdout=subprocess.PIPE) for number in range(2)]
        until(lambda: all(b'request_wait_answer' in content(f'/proc/{program.pid}/wchan') for program in programs), 'both wait')
        programs[0].kill()
        programs[1].send_signal(signal.SIGSTOP)
        programs[1].send_signal(signal.SIGCONT)
        until(lambda: programs[0].poll() is not None, 'the killed program ends')
    finally:
        os.kill(redis.pid, signal.SIGCONT)
    assert_same(programs[1].communicate()[0], b'content')


@check
def locks():
    put('a/counter', b'0'.ljust(8))
    for lock in fcntl.flock, fcntl.lockf:
        with open('a/counter', 'r+b') as holder, open('b/counter', 'r+b') as other:
            lock(holder, fcntl.LOCK_EX)
            try:
                lock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
                raise AssertionError('two mounts hold one lock')
            except OSError as refusal:
                assert refusal.errno == errno.EAGAIN, refusal

    def count_up(mount):
        fd = os.open(f'{mount}/counter', os.O_RDWR)
        for _ in range(20):
            fcntl.lockf(fd, fcntl.LOCK_EX)
            os.pwrite(fd, b'%-8d' % (int(os.pread(fd, 8, 0)) + 1), 0)
            fcntl.lockf(fd, fcntl.LOCK_UN)
        os.close(fd)

    in_parallel(lambda: count_up('a'), lambda: count_up('b'))
    assert int(content('a/counter')) == 40, content('a/counter')


@check
def watches():
    names = ['grown', 'same', 'replaced', 'gone']

    def look(mount):
        return [os.path.exists(path) and content(path) for path in (f'{mount}/watch/{name}' for name in names)]

    def is_kept_by_the_kernel():
        before = metric('w', 'larder_fuse_read_bytes_total')
        return (look('w') == look('a') and metric('w', 'larder_watch_current') == 1
                and metric('w', 'larder_fuse_read_bytes_total') == before)

    start_mount('w', '--read-only', '--watch')
    os.mkdir('a/watch')
    for name in names:
        put(f'a/watch/{name}', b'old')
    until(is_kept_by_the_kernel, 'the kernel keeps the files')
    with open('a/watch/grown', 'ab') as file:
        file.write(b' and more')
    with open('a/watch/same', 'r+b') as file:
        file.write(b'new')
    put('a/watch/next', b'next')
    os.rename('a/watch/next', 'a/watch/replaced')
    os.unlink('a/watch/gone')
    until(lambda: look('w') == [b'old and more', b'new', b'next', False], 'the changes show')


@check
def take_over():
    os.mkdir('a/listed')
    names = [f'{number:0100}' for number in range(400)]
    for name in names:
        os.mknod(f'a/listed/{name}')
    listing = os.scandir('a/listed')
    listed = [next(listing).name]
    writer = os.open('a/continued', APPEND)
    reader = os.open('a/continued', os.O_RDONLY)
    fcntl.flock(writer, fcntl.LOCK_EX)
    os.write(writer, line(0))
    assert_same(os.pread(reader, MIB, 0), line(0))

    kill_server('a')
    os.write(writer, line(1))
    assert_same(os.pread(reader, MIB, 0), lines(2))
    assert sorted(listed + [entry.name for entry in listing]) == names
    with open('b/continued', 'rb') as other:
        try:
            fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
            raise AssertionError('the lock was lost')
        except BlockingIOError:
            pass
    os.close(writer)
    os.close(reader)
    assert_same(content('b/continued'), lines(2))
    assert metric('a', 'larder_fuse_takeovers_total') == 1


def make_cache_for_resident_files(mount):
    """The guest's root is an overlay, on which no file becomes resident."""
    os.mkdir(f'cache-{mount}')
    subprocess.run(['mount', '-t', 'tmpfs', 'tmpfs', f'cache-{mount}'], check=True)


def read_resident_file(mount, *flags):
    """Linux 6.9 and later read a resident file by themselves. Older kernels must get the same bytes from the server."""
    has_passthrough = tuple(int(number) for number in os.uname().release.split('.')[:2]) >= (6, 9)
    path = f'{mount}/{mount}-weights'
    old, new = random.randbytes(9 * MIB + 5), random.randbytes(10 * MIB)
    put(f'a/{mount}-weights', old)
    make_cache_for_resident_files(mount)
    start_mount(mount, '--read-only', *flags)
    subprocess.run([LARDER, 'warmup', path], check=True)
    assert metric(mount, 'larder_cache_resident_files') == 1
    assert metric(mount, 'larder_passthrough_state{state="%s"' % ('on' if has_passthrough else 'kernel')) == 1

    assert_same(content(path), old)
    held = os.open(path, os.O_RDONLY)
    with mmap.mmap(held, 0, prot=mmap.PROT_READ) as mapped:
        assert_same(mapped[:], old)
    direct, aligned = os.open(path, os.O_RDONLY | os.O_DIRECT), mmap.mmap(-1, MIB)
    os.preadv(direct, [aligned], 2 * MIB)
    os.close(direct)
    assert_same(aligned[:], old[2 * MIB:3 * MIB])
    assert (metric(mount, 'larder_fuse_read_bytes_total') == 0) == has_passthrough

    kill_server(mount)
    assert_same(content(path), old)
    with open(f'a/{mount}-weights', 'r+b') as file:
        file.write(new)
    if '--watch' in flags:
        until(lambda: content(path) == new, 'the change shows')
    assert_same(content(path), new)
    assert os.stat(path).st_ino == os.fstat(held).st_ino
    if has_passthrough:
        assert os.fstat(held).st_size == len(old)
        assert_same(os.pread(held, len(new), 0), old)
    os.close(held)

    def is_passed_through():
        before = metric(mount, 'larder_passthrough_opens_total')
        assert_same(content(path), new)
        return metric(mount, 'larder_passthrough_opens_total') > before

    if has_passthrough:
        until(is_passed_through, 'the new version is passed through')


@check
def resident_files():
    read_resident_file('r')


@check
def resident_files_on_a_watched_mount():
    read_resident_file('rw', '--watch', '--passthrough')


def file_system_at(name):
    return subprocess.check_output(['findmnt', '--noheadings', '--output=FSTYPE', f'{HOME}/{name}'], text=True).strip()


def assert_same_tree(name):
    subprocess.run(['diff', '-r', '--no-dereference', 'a/set', name], check=True)
    describe = "find . -printf '%p %y %m %U %G %n %l %T@\\n' | LC_ALL=C sort"
    assert subprocess.check_output(describe, shell=True, cwd=name) == subprocess.check_output(describe, shell=True, cwd='a/set')


@check
def sealed_data_sets():
    os.makedirs('a/set/many')
    for number in range(150):
        put(f'a/set/many/{number:040}', random.randbytes(number * 37))
    put('a/set/large', random.randbytes(9 * MIB + 1))
    put(b'a/set/-\xff', b'a name that sorts before the dots, and is not UTF-8')
    with open('a/set/sparse', 'wb') as file:
        file.seek(MIB)
        file.write(b'end')
    os.link('a/set/large', 'a/set/many/twin')
    os.symlink('many/twin', 'a/set/link')
    os.symlink('x/' * 1000, 'a/set/long-link')
    os.chown('a/set/large', 70000, 8)
    subprocess.run([LARDER, 'seal', META, '/set', '/set-v1'], check=True)

    make_cache_for_resident_files('sealed')
    flags = ['--sealed=/set-v1', f'--cache-dir={HOME}/cache-sealed']
    start_mount('sealed', *flags)
    assert file_system_at('sealed') == 'fuse.larder'
    assert_same_tree('sealed')
    subprocess.run([LARDER, 'warmup', 'sealed'], check=True)
    start_mount('resident', *flags)
    has_erofs = b'erofs' in content('/proc/filesystems')
    assert file_system_at('resident') == ('erofs' if has_erofs else 'fuse.larder')
    assert_same_tree('resident')


def s3(method, path):
    return subprocess.run(['curl', '-fsS', '--noproxy', '*', '--aws-sigv4', 'aws:amz:us-east-1:s3', '--user', 'key:secret', '-X', method,
                           f'{S3}/{path}'], capture_output=True)


@check
def handles_share_a_file_of_a_bucket():
    """Its writers bypass the page cache, which older kernels neither invalidate for them nor let them map."""
    moto = subprocess.Popen([MOTO, '--host', '127.0.0.1', '--port', '9000'], stderr=subprocess.DEVNULL)
    try:
        until(lambda: s3('PUT', 'bucket').returncode == 0, 'starting moto')
        start_mount('bucket', '--writable', '--write-timeout=10m', f'--endpoint={S3}', '--access-key=key', '--secret-key=secret',
                    source=['s3://bucket'])
        choices = random.Random(4)
        model = bytearray(choices.randbytes(100_000))
        put('bucket/file', model)
        reader, patcher, appender, both = (os.open('bucket/file', flags) for flags in (os.O_RDONLY, os.O_WRONLY, APPEND, os.O_RDWR))
        for step in range(80):
            assert_same(os.pread(choices.choice([reader, both]), MIB, 0), model)
            data = choices.randbytes(choices.randrange(1, 9000))
            offset = choices.randrange(len(model) - len(data))
            if step % 4 == 0:
                os.write(appender, data)
                offset = len(model)
            elif step % 4 == 1:
                with mmap.mmap(both, 0) as memory:
                    memory[offset:offset + len(data)] = data
            else:
                os.pwrite(choices.choice([patcher, both]), data, offset)
            model[offset:offset + len(data)] = data
        for fd in reader, patcher, appender, both:
            os.close(fd)
        assert_same(s3('GET', 'bucket/file').stdout, model)
    finally:
        moto.kill()


def main():
    print('kernel', os.uname().release, flush=True)
    os.environ['LARDER_JAVA_OPTS'] = '-XX:TieredStopAtLevel=1'
    os.environ['AWS_EC2_METADATA_DISABLED'] = 'true'
    # Mounts start one at a time and Redis gets the highest CPU priority. Otherwise its clients would time out on a slow guest.
    global redis
    redis = subprocess.Popen(['nice', '-n', '-20', 'redis-server', '--bind', '127.0.0.1', '--save', ''], stdout=subprocess.DEVNULL)
    until(lambda: subprocess.run(['redis-cli', 'ping'], capture_output=True).returncode == 0, 'starting Redis')
    subprocess.run([LARDER, 'format', '--storage=file', f'--bucket={HOME}/blocks/', META, 'data'], check=True)
    start_mount('a')
    start_mount('b')
    for function in CHECKS:
        if CHOSEN and function.__name__ not in CHOSEN:
            continue
        began = time.monotonic()
        try:
            function()
            outcome = 'passed'
        except Exception as failure:
            traceback.print_exc(file=sys.stdout)
            outcome = f'failed with {failure}'
        print(f'result {function.__name__} {outcome} in {time.monotonic() - began:.0f} s', flush=True)


try:
    main()
finally:
    for mounted in supervisors:
        print(f'The log of {mounted}:', content(f'{mounted}.log').decode(), sep='\n', flush=True)
