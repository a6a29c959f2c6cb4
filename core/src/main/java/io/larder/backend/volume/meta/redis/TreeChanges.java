package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.XattrAction;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Changes to names, extended attributes and quotas. */
public final class TreeChanges {
  private static final LuaScript CREATE =
      Changes.script("create", "nodes", "accounts", "entries", "acls");
  private static final LuaScript LINK = Changes.script("link", "nodes", "accounts", "entries");
  private static final LuaScript REMOVE = Changes.script("remove", "nodes", "accounts", "entries");
  private static final LuaScript RENAME = Changes.script("rename", "nodes", "accounts", "entries");
  private static final LuaScript QUOTA = Changes.script("quota", "nodes", "accounts", "entries");
  private static final LuaScript XATTR = Changes.script("xattr", "nodes");
  private static final LuaScript ACL = Changes.script("acl", "nodes", "acls");
  private static final byte[] NONE = {};

  /** What JuiceFS mounts show in their root, and so would hide. */
  private static final Set<Name> RESERVED =
      Stream.of(".accesslog", ".config", ".control", ".stats", ".trash")
          .map(Name::of)
          .collect(Collectors.toUnmodifiableSet());

  private final Changes changes;
  private final RedisMetadata metadata;
  private final Consumer<Attributes> directories;

  public TreeChanges(Environment env, Changes changes) {
    this(env, changes, _ -> {});
  }

  /** {@code directories} hears of each directory whose names were changed, as it then was. */
  public TreeChanges(Environment env, Changes changes, Consumer<Attributes> directories) {
    this.directories = directories;
    this.changes = changes;
    this.metadata = new RedisMetadata(env, changes.redis());
  }

  public Attributes create(
      @Nullable RequestId id, long directory, Name name, long inode, NewNode node) {
    refuseReserved(directory, name);
    return nodesAfter(
            1,
            changes.change(
                CREATE,
                id,
                directory,
                name.bytes(),
                inode,
                InodeRecord.numberOf(node.type()),
                node.mode() & 07777,
                node.umask() & 0777,
                Integer.toUnsignedLong(node.uid()),
                Integer.toUnsignedLong(node.gid()),
                Integer.toUnsignedLong(node.device()),
                node.target().bytes()))
        .getFirst();
  }

  public Attributes link(@Nullable RequestId id, long inode, long directory, Name name) {
    refuseReserved(directory, name);
    return nodesAfter(1, changes.change(LINK, id, inode, directory, name.bytes())).getFirst();
  }

  /**
   * Returns what lost the name. A regular file that has no link left now belongs to the session.
   */
  public List<Attributes> remove(
      @Nullable RequestId id, long directory, Name name, boolean isDirectory) {
    refuseReserved(directory, name);
    return nodesAfter(
        1, changes.change(REMOVE, id, directory, name.bytes(), Changes.flag(isDirectory)));
  }

  /** Returns what was renamed, and what it replaced, as {@link #remove} does. */
  public List<Attributes> rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode) {
    refuseReserved(from, oldName);
    refuseReserved(to, newName);
    var measured = new StringBuilder();
    while (true) {
      try {
        return nodesAfter(
            2,
            changes.change(
                RENAME,
                id,
                from,
                oldName.bytes(),
                to,
                newName.bytes(),
                mode.name(),
                measured.toString()));
      } catch (LarderException e) {
        if (e.reason() != Reason.UNPREPARED) {
          throw e;
        }
        SpaceUsage usage = metadata.measure(Long.parseLong(e.getMessage()));
        measured.append(" " + e.getMessage() + "=" + usage.spaceBytes() + "," + usage.inodes());
      }
    }
  }

  /** A result begins with the directories. */
  private List<Attributes> nodesAfter(int directoryCount, List<RedisReply> result) {
    List<Attributes> nodes = result.stream().map(Changes::node).toList();
    nodes.subList(0, directoryCount).forEach(directories);
    return nodes.subList(directoryCount, nodes.size());
  }

  private static void refuseReserved(long directory, Name name) {
    if (directory == RedisMetadata.ROOT && RESERVED.contains(name)) {
      throw new LarderException(
          Reason.NOT_PERMITTED, "the name '" + name + "' is reserved at the top of a volume");
    }
  }

  public void changeXattr(
      @Nullable RequestId id, long inode, Name name, XattrAction action, byte[] value) {
    changes.change(XATTR, id, inode, name.bytes(), action.name(), value);
  }

  public void setAcl(
      @Nullable RequestId id,
      long inode,
      boolean isDefault,
      Optional<Acl> acl,
      boolean clearsSetGid) {
    changes.change(
        ACL,
        id,
        inode,
        Changes.flag(isDefault),
        acl.map(Acl::encode).orElse(NONE),
        Changes.flag(clearsSetGid));
  }

  /** A quota that exists keeps its usage. */
  public void setQuota(long directory, Quota quota) {
    changes.change(
        QUOTA, null, directory, quota.encodeLimits(), quota.usedBytes(), quota.usedInodes());
  }

  public void removeQuota(long directory) {
    changes.change(QUOTA, null, directory, NONE);
  }
}
