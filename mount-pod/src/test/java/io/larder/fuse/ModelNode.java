package io.larder.fuse;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/** What a file or a directory should be, kept too simply to be wrong. */
final class ModelNode {
  /** An open file. It {@code isCurrent} while it is promised to show the model's content. */
  static final class Handle {
    final ModelNode node;
    final SimulatedMount mount;
    final FakeFile file;
    boolean isCurrent;

    /** Its lock on each of a few bytes, and last its flock: 0 for none, 1 shared, 2 exclusive. */
    final int[] locks = new int[ModelLocks.BYTES + 1];

    Handle(ModelNode node, SimulatedMount mount, FakeFile file) {
      this.node = node;
      this.mount = mount;
      this.file = file;
    }
  }

  final long inode;
  final boolean isDirectory;
  final Map<String, ModelNode> children = new TreeMap<>();
  final List<Handle> handles = new ArrayList<>();
  int links = 1;
  int mode;
  boolean hasXattr;
  byte[] content = new byte[0];

  /** Whether a call on it is under way. Calls that could affect each other never overlap. */
  boolean isBusy;

  /** Whether an upload or a commit of it was made to fail since it was last checked. */
  boolean mayHaveLostWrites;

  /** Whether a call has reported that. Without a report, nothing may be lost. */
  boolean lossWasReported;

  /** Each content since the last that is known to be stored, which is the first. */
  private final List<byte[]> versions = new ArrayList<>(List.of(content));

  private SimulatedMount writer;

  ModelNode(long inode, boolean isDirectory) {
    this.inode = inode;
    this.isDirectory = isDirectory;
    this.mode = isDirectory ? 0755 : 0644;
  }

  boolean isOpenOnlyOn(SimulatedMount mount) {
    return handles.stream().allMatch(handle -> handle.mount.equals(mount));
  }

  /** Mounts that write one file at the same time are promised nothing. */
  boolean mayBeWrittenOn(SimulatedMount mount) {
    return handles.stream()
        .noneMatch(handle -> handle.file.writes() && !handle.mount.equals(mount));
  }

  /** Whether an open or a lock on this mount must show the model's content. */
  boolean isVisibleOn(SimulatedMount mount) {
    return versions.size() == 1 || mount.equals(writer);
  }

  boolean isWrittenOn(SimulatedMount mount) {
    return versions.size() > 1 && mount.equals(writer);
  }

  void write(SimulatedMount mount, int offset, byte[] data) {
    byte[] next = Arrays.copyOf(content, Math.max(content.length, offset + data.length));
    System.arraycopy(data, 0, next, offset, data.length);
    replace(mount, next);
  }

  void replace(SimulatedMount mount, byte[] next) {
    content = next;
    versions.add(next);
    writer = mount;
    handles.forEach(handle -> handle.isCurrent &= handle.mount.equals(mount));
  }

  /** Checks what is stored at a moment when all should be, and takes it for the content. */
  void checkStored(byte[] stored) {
    if (lossWasReported) {
      checkPartlyStored(stored);
      content = stored;
    } else {
      assertSame("stored", stored, content);
    }
    versions.clear();
    versions.add(content);
  }

  /** Each byte is one that was once there, and a file that only grew shows a true prefix. */
  void checkPartlyStored(byte[] stored) {
    var lengths = versions.stream().mapToInt(version -> version.length).summaryStatistics();
    assertThat(stored.length)
        .as("the stored length of inode %d", inode)
        .isBetween(lengths.getMin(), lengths.getMax());
    if (hasOnlyGrown()) {
      assertSame("stored", stored, Arrays.copyOf(content, stored.length));
      return;
    }
    for (int at = Arrays.mismatch(stored, versions.getFirst());
        at >= 0 && at < stored.length;
        at++) {
      if (!wasEver(at, stored[at])) {
        throw new AssertionError("inode " + inode + " has a byte at " + at + " that nobody wrote");
      }
    }
  }

  private boolean hasOnlyGrown() {
    return versions.stream()
        .allMatch(
            old ->
                old.length <= content.length
                    && Arrays.equals(old, 0, old.length, content, 0, old.length));
  }

  private boolean wasEver(int at, byte value) {
    for (byte[] version : versions) {
      if (value == (at < version.length ? version[at] : 0)) {
        return true;
      }
    }
    return false;
  }

  void assertSame(String how, byte[] found, byte[] expected) {
    if (!Arrays.equals(found, expected)) {
      throw new AssertionError(
          "inode %d: %d bytes were %s and %d expected; they differ from byte %d"
              .formatted(
                  inode, found.length, how, expected.length, Arrays.mismatch(found, expected)));
    }
  }
}
