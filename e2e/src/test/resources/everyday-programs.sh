#!/bin/bash
# Runs everyday programs, each case in a new directory below the current one. The output and the files are the same in every run, so a
# mount can be compared with a local disk. The arguments name the cases, and without any all of them run.
set -euo pipefail
export LC_ALL=C

# Prints 20 MB, which are three parts.
large() { seq -f '%0999g' 20000; }

case_append() {
  for i in 1 2 3; do echo $i >>log; done
  large >long
  echo last >>long
  tail -n 1 log long
}

case_append_at_once() {
  for _ in 1 2 3 4; do
    for _ in $(seq 20); do echo line >>log; done &
  done
  wait
  wc -l log
}

case_follow() {
  exec 3>log
  echo 1 >&3
  exec 4< <(timeout 60 tail -f -s 0.1 log 3>&-)
  for i in 2 3; do
    head -n 1 <&4
    echo $i >&3
  done
  exec 3>&-
  for i in 4 5; do
    head -n 1 <&4
    echo $i >>log
  done
  head -n 1 <&4
  kill $!
}

case_reader_sees_writes() {
  echo old >file
  exec 3<file
  cat <&3
  echo appended >>file
  cat <&3
  echo replaced by a longer text >file
  cat <&3
}

case_edit_in_place() {
  seq 5 >file
  sed -i.bak s/2/two/ file
  sort -r -o file file
  echo X 1<>file
  cat file file.bak
}

case_dd() {
  large >file
  echo patch | dd of=file bs=1 seek=9000000 conv=notrunc status=none
  dd if=file of=file bs=1M skip=16 seek=1 count=2 conv=notrunc,fsync status=none
  dd if=file of=direct bs=1M count=9 iflag=direct oflag=direct status=none
  dd if=file of=cut bs=1M seek=17 count=1 status=none
  dd if=file of=cut bs=1M seek=9 count=1 status=none
  md5sum ./*
}

case_truncate() {
  large >file
  for length in 16777217 8388608 100 9000000; do
    truncate -s $length file
    md5sum file
  done
  python3 -c 'import os; os.truncate("file", 50)'
  fallocate -l 9M allocated
  large >punched
  fallocate -p -o 1M -l 16M punched
  stat -c '%n %s' ./*
}

case_rotate_an_open_log() {
  exec 3>>log
  echo 1 >&3
  mv log log.1
  echo 2 >&3
  echo new >log
  cp log.1 log.2
  : >log.1
  echo 3 >&3
  exec 3>&-
  head ./*
}

case_move_a_file_that_is_read() {
  large >file
  exec 3<file
  mv file moved
  md5sum <&3
}

case_replace_a_file_that_is_written() {
  exec 3<>file
  echo lost >&3
  echo kept >other
  mv other file
  echo lost too >&3
  cat /dev/fd/3
  exec 3>&-
  cat file
}

case_move_the_working_directory() {
  mkdir -p partial/inner
  echo closed >partial/inner/closed
  cd partial/inner
  exec 3>open
  echo before >&3
  mv ../../partial ../../final
  echo after >&3
  echo new >new
  exec 3>&-
  head ./* ../../final/inner/open
  ls ../..
}

case_swap_directories() {
  for step in 1 2 3; do
    mkdir next
    echo $step | tee next/step >next/only-$step
    [[ ! -d latest ]] || mv latest old
    mv next latest
    rm -rf old
  done
  mkdir empty
  mv -T latest empty
  mv empty latest
  head latest/*
}

case_reuse_a_name() {
  echo file >name
  rm name
  mkdir name
  echo inner >name/inner
  (set -C; ! echo refused 2>/dev/null >name/inner && echo once >name/exclusive)
  head name/*
}

case_flock() {
  echo 0 >counter
  for _ in 1 2 3; do
    # shellcheck disable=SC2016
    for _ in 1 2 3 4 5; do flock counter bash -c 'echo $(($(<counter) + 1)) >counter'; done &
  done
  wait
  cat counter
}

case_import_a_new_module() {
  python3 -B -c 'if True:
    import pathlib
    for name in "abc":
      pathlib.Path(name + ".py").write_text("print(__name__)")
      __import__("time").sleep(0.02)
      __import__(name)'
}

case_tar_append() {
  seq 9 | tee a >b
  for name in a b; do tar --mtime=@0 --mode=644 -rf all.tar $name; done
  tar --delete -f all.tar a
  tar -tf all.tar
}

cases=("$@")
(($#)) || mapfile -t cases < <(compgen -A function case_ | cut -c 6-)
for name in "${cases[@]}"; do
  echo "== $name"
  mkdir "$name"
  (cd "$name"; "case_$name")
done
