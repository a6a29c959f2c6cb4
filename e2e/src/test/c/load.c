// The benchmark's load generator. It is written in C so that the client is never the bottleneck.
// Each command prints the seconds that it took and the bytes that it transferred.
//   load files N LIST [SECONDS]    N processes open, read and close the listed files between them
//   load random N FILE [SECONDS]   N processes read each 4 KiB page of the file once, in scattered order
//   load touch N FILE              N threads each touch every page of their part of a mapping
//   load write N LIST              N processes write 110 KiB to the listed files
//   load save N LIST MIB           N processes write that many MiB to the listed files, and sync them
//   load create N LIST             N processes create them, empty
//   load names N LIST              N processes create, rename and unlink them
//   load drop N LIST               N processes drop their pages from the page cache
// After SECONDS, the processes begin no further file or page.
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { PAGE = 4096, SMALL = 110 << 10, MAX_WORKERS = 256, PRIME = 104729 };

static char buffer[1 << 20], **paths, *target;
static const volatile char *mapping;
static long path_count, workers, length, amount;

// The workers and their parent share this memory.
static volatile struct {
  long moved[MAX_WORKERS];
  int is_time_up;
} *shared;

static long must(long result, const char *what) {
  if (result < 0) err(1, "%s", what);
  return result;
}

static long read_whole(const char *path) {
  int fd = must(open(path, O_RDONLY), path);
  long bytes = 0;
  for (long count; (count = must(read(fd, buffer, sizeof buffer), path)) > 0;) bytes += count;
  must(close(fd), path);
  return bytes;
}

static long write_small(const char *path) {
  int fd = must(open(path, O_WRONLY | O_CREAT | O_EXCL, 0644), path);
  long bytes = must(write(fd, buffer, SMALL), path);
  must(close(fd), path);
  return bytes;
}

static long save_large(const char *path) {
  int fd = must(open(path, O_WRONLY | O_CREAT | O_EXCL, 0644), path);
  long bytes = 0;
  for (long i = 0; i < amount; i++) bytes += must(write(fd, buffer, sizeof buffer), path);
  must(fsync(fd), path);
  must(close(fd), path);
  return bytes;
}

static long create_empty(const char *path) {
  return must(close(must(open(path, O_WRONLY | O_CREAT | O_EXCL, 0644), path)), path);
}

static long churn_name(const char *path) {
  snprintf(buffer, sizeof buffer, "%s.renamed", path);
  create_empty(path);
  must(rename(path, buffer), path);
  return must(unlink(buffer), path);
}

static long drop_pages(const char *path) {
  int fd = must(open(path, O_RDONLY), path);
  if (posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED)) errx(1, "cannot drop the pages of %s", path);
  return must(close(fd), path);
}

static long read_randomly(long worker) {
  int fd = must(open(target, O_RDONLY), target);
  long pages = must(lseek(fd, 0, SEEK_END), target) / PAGE, bytes = 0;
  posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
  for (long i = worker * pages / workers; i < (worker + 1) * pages / workers && !shared->is_time_up; i++) {
    bytes += must(pread(fd, buffer, PAGE, i * PRIME % pages * PAGE), target);
  }
  return bytes;
}

static void *touch_part(void *argument) {
  long worker = (long)argument, part = length / workers;
  for (long at = worker * part; at < (worker + 1) * part; at += PAGE) (void)mapping[at];
  shared->moved[worker] = part;
  return NULL;
}

static void touch(void) {
  pthread_t threads[MAX_WORKERS];
  int fd = must(open(target, O_RDONLY), target);
  length = must(lseek(fd, 0, SEEK_END), target);
  mapping = mmap(NULL, length, PROT_READ, MAP_PRIVATE, fd, 0);
  if (mapping == MAP_FAILED) err(1, "%s", target);
  for (long worker = 0; worker < workers; worker++) {
    if (pthread_create(&threads[worker], NULL, touch_part, (void *)worker)) errx(1, "cannot start a thread");
  }
  for (long worker = 0; worker < workers; worker++) pthread_join(threads[worker], NULL);
}

static void read_list(void) {
  FILE *list = fopen(target, "r");
  if (!list) err(1, "%s", target);
  for (char *line; fscanf(list, "%m[^\n]\n", &line) == 1; paths[path_count++] = line) {
    paths = reallocarray(paths, path_count + 1, sizeof *paths);
  }
}

static void *await_time_limit(void *unused) {
  sleep(amount);
  shared->is_time_up = 1;
  return unused;
}

// Forks the workers, which share the listed files. If work is NULL, they read random pages of the target instead.
static void run_processes(long (*work)(const char *)) {
  for (long worker = 0; worker < workers; worker++) {
    if (must(fork(), "fork") == 0) {
      long bytes = work ? 0 : read_randomly(worker);
      for (long i = worker; i < path_count && !shared->is_time_up; i += workers) bytes += work(paths[i]);
      shared->moved[worker] = bytes;
      _exit(0);
    }
  }
  pthread_t timer;
  if (amount && work != save_large && pthread_create(&timer, NULL, await_time_limit, NULL)) errx(1, "cannot start a thread");
  for (int status; wait(&status) > 0;) {
    if (status) exit(1);
  }
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int count, char **words) {
  if (count < 4 || count > 5 || (workers = atol(words[2])) < 1 || workers > MAX_WORKERS) errx(2, "usage: load KIND WORKERS PATH [AMOUNT]");
  const char *kind = words[1];
  long (*work)(const char *) = !strcmp(kind, "files")    ? read_whole
                               : !strcmp(kind, "write")  ? write_small
                               : !strcmp(kind, "save")   ? save_large
                               : !strcmp(kind, "create") ? create_empty
                               : !strcmp(kind, "names")  ? churn_name
                               : !strcmp(kind, "drop")   ? drop_pages
                                                         : NULL;
  if (!work && strcmp(kind, "random") && strcmp(kind, "touch")) errx(2, "there is no load called %s", kind);
  target = words[3];
  amount = count == 5 ? atol(words[4]) : 0;
  shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  // Written data must not be compressible.
  if (work == write_small || work == save_large) must(getrandom(buffer, sizeof buffer, 0), "getrandom");
  if (work) read_list();
  double start = now();
  if (!strcmp(kind, "touch")) {
    touch();
  } else {
    run_processes(work);
  }
  long bytes = 0;
  for (long worker = 0; worker < workers; worker++) bytes += shared->moved[worker];
  printf("%.6f %ld\n", now() - start, bytes);
}
