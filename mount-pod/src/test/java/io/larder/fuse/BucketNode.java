package io.larder.fuse;

import io.larder.vfs.model.FileType;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** A file, directory or symbolic link of a {@link BucketModel}. Times are the model's ticks. */
final class BucketNode {
  final FileType type;
  final Map<String, BucketNode> children = new TreeMap<>();

  /** The nodes that are being renamed into this directory, by their new names. */
  final Map<String, BucketNode> arriving = new TreeMap<>();

  /** The handles that have changed the file since it was last published. */
  final Set<FakeFile> writers = new HashSet<>();

  /** Null for the root, and for a node that has lost its name. */
  BucketNode parent;

  String name = "";

  /** It is 0 until the mount has named it. */
  long inode;

  int mode;
  long modeKnownSince;

  /** The bytes of its object, or null if it has none. */
  byte[] stored;

  /** The handles that can write, including those that are being opened or released. */
  int writeHandles;

  /** Whether a call holds the lock that the kernel has for each inode. */
  boolean isLocked;

  /** Whether a call is deleting or replacing it. */
  boolean isLeaving;

  /** Whether the bucket has refused one of its requests. */
  boolean isDoomed;

  /** Whether a change has failed, which ends all writing to it. */
  boolean isSpoiled;

  /** Whether programs write it only in order, so that it stays a stream. */
  boolean isSequential;

  /** Its contents, oldest first. While a change is running, the last is its result. */
  private final List<byte[]> contents = new ArrayList<>();

  /** When each change ended. */
  private final List<Long> changeEnds = new ArrayList<>();

  BucketNode(FileType type, int mode, byte[] content) {
    this.type = type;
    this.mode = mode;
    contents.add(content);
  }

  boolean isDirectory() {
    return type == FileType.DIRECTORY;
  }

  boolean isIn(BucketNode ancestor) {
    return equals(ancestor) || (parent != null && parent.isIn(ancestor));
  }

  /** Returns this node and all beneath it. */
  Stream<BucketNode> tree() {
    return Stream.concat(Stream.of(this), children.values().stream().flatMap(BucketNode::tree));
  }

  /** Gives the node a name, which any other node loses. */
  void moveTo(BucketNode directory, String newName) {
    unlink();
    Optional.ofNullable(directory.children.get(newName)).ifPresent(BucketNode::unlink);
    directory.children.put(newName, this);
    parent = directory;
    name = newName;
  }

  void unlink() {
    if (parent != null) {
      parent.children.remove(name);
      parent = null;
    }
  }

  /** Returns its key, or just its last name if it has lost that. */
  String key() {
    return parent == null ? name : parent.key() + name + (isDirectory() ? "/" : "");
  }

  byte[] content() {
    return contents.getLast();
  }

  void beginChange(byte[] result) {
    contents.add(result);
  }

  void endChange(long now) {
    changeEnds.add(now);
  }

  /** Returns each content that a call which began at this time may have seen. */
  List<byte[]> contentsSince(long time) {
    return contents.subList(
        (int) changeEnds.stream().filter(end -> end < time).count(), contents.size());
  }

  /**
   * Returns whether the file has had these bytes in a range at some moment since this time. As on a
   * local disk, a change that is still running may show in part.
   */
  boolean had(long since, int offset, int lengthBytes, byte[] bytes) {
    byte[] before = null;
    for (byte[] content : contentsSince(since)) {
      int start = Math.min(offset, content.length);
      byte[] after =
          Arrays.copyOfRange(content, start, start + Math.min(lengthBytes, content.length - start));
      if (Arrays.equals(bytes, after) || (before != null && isBetween(before, bytes, after))) {
        return true;
      }
      before = after;
    }
    return false;
  }

  boolean had(long since, byte[] bytes) {
    return bytes != null && had(since, 0, Integer.MAX_VALUE, bytes);
  }

  private static boolean isBetween(byte[] before, byte[] bytes, byte[] after) {
    byte[] old = Arrays.copyOf(before, bytes.length);
    byte[] changed = Arrays.copyOf(after, bytes.length);
    return bytes.length >= Math.min(before.length, after.length)
        && bytes.length <= Math.max(before.length, after.length)
        && IntStream.range(0, bytes.length)
            .allMatch(at -> bytes[at] == old[at] || bytes[at] == changed[at]);
  }

  @Override
  public String toString() {
    return "'"
        + key()
        + "' (inode "
        + inode
        + (parent == null && !name.isEmpty() ? ", unlinked)" : ")");
  }
}
