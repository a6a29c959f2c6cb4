package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.vfs.model.LockKind;
import java.util.List;

/**
 * The names of a volume's keys. Those that begin with {@code larder:} are Larder's own; all others
 * are fixed by the JuiceFS format. The Lua scripts spell out the same names.
 */
final class RedisKeys {
  /** The settings, as JSON. Larder writes none of its own keys unless this one exists. */
  static final String SETTINGS = "setting";

  static final String GENERATION = "larder:v1:generation";

  /** A hash with the current incarnation's name, replication id, marks and counter floors. */
  static final String CURRENT_INCARNATION = "larder:v1:epoch";

  /** A hash from each mark to the name of the slice ids above it. */
  static final String INCARNATIONS = "larder:v1:epochs";

  /** Exists while a dump is being loaded, and after a load was killed. */
  static final String LOAD = "larder:v1:load";

  /** A hash from the id of a restore to its record. */
  static final String RESTORES = "larder:v1:restores";

  /** A hash from a slice to its number of references minus one. A missing field means 0. */
  static final String SLICE_REFERENCES = "sliceRef";

  /** A hash from {@code ID_SECONDS} to the slices that were removed from a file at that time. */
  static final String DELAYED_SLICES = "delSlices";

  /**
   * A sorted set of {@code INODE:LENGTH}, by time of deletion, for files that still have chunks.
   */
  static final String DELETED_FILES = "delfiles";

  /** A sorted set of the top directories of unfinished JuiceFS clones. */
  static final String DETACHED_DIRECTORIES = "detachedNodes";

  /** A sorted set of session ids, by the time at which their lease expires. */
  static final String SESSIONS = "allSessions";

  static final String SESSION_INFOS = "sessionInfos";
  static final String ACLS = "acl";
  static final String QUOTA_LIMITS = "dirQuota";
  static final String QUOTA_USED_SPACE = "dirQuotaUsedSpace";
  static final String QUOTA_USED_INODES = "dirQuotaUsedInodes";

  /** The hashes of directory statistics, in the order of {@code SpaceUsage.amounts()}. */
  static final List<String> DIRECTORY_STATISTICS =
      List.of("dirDataLength", "dirUsedSpace", "dirUsedInodes");

  private RedisKeys() {}

  static String of(VolumeCounter counter) {
    return switch (counter) {
      case INODE -> "nextinode";
      case SLICE -> "nextchunk";
      case SESSION -> "nextsession";
      case TRASH_DIRECTORY -> "nextTrash";
      case ACL -> "aclMaxId";
      case USED_SPACE -> "usedSpace";
      case USED_INODES -> "totalInodes";
    };
  }

  static String inode(long inode) {
    return "i" + inode;
  }

  /** A hash from each name in the directory to its type and inode. */
  static String entries(long directory) {
    return "d" + directory;
  }

  /** A list of the chunk's records, oldest first. */
  static String chunk(long inode, long index) {
    return "c" + inode + "_" + index;
  }

  static String chunkPrefix(long inode) {
    return "c" + inode + "_";
  }

  static String linkTarget(long inode) {
    return "s" + inode;
  }

  static String xattrs(long inode) {
    return "x" + inode;
  }

  /** A hash from each directory that holds a hard-linked inode to the number of links in it. */
  static String parents(long inode) {
    return "p" + inode;
  }

  /** A set of the files that the session keeps although they have no link. */
  static String unlinkedFiles(long session) {
    return "session" + session;
  }

  /** A set of the lock keys in which the session has a field. */
  static String lockedKeys(long session) {
    return "locked" + session;
  }

  /** With an inode number appended, this names a hash from {@code SESSION_OWNER} to its locks. */
  static String lockPrefix(LockKind kind) {
    return kind == LockKind.FLOCK ? "lockf" : "lockp";
  }

  /** The sequence number and the result of the slot's last request. */
  static String lastRequest(String slot) {
    return "larder:v1:request:" + slot;
  }
}
