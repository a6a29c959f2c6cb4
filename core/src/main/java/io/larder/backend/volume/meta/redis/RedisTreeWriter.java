package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.TreeWriter;
import io.larder.redis.LuaScript;
import io.larder.redis.RedisReply;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.XattrAction;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Changes names, extended attributes, ACLs and quotas, with one Lua script for each operation. */
final class RedisTreeWriter implements TreeWriter {
  private static final LuaScript CREATE =
      ScriptRunner.script("create", "nodes", "accounts", "entries", "acls");
  private static final LuaScript LINK = ScriptRunner.script("link", "nodes", "accounts", "entries");
  private static final LuaScript REMOVE =
      ScriptRunner.script("remove", "nodes", "accounts", "entries");
  private static final LuaScript RENAME =
      ScriptRunner.script("rename", "nodes", "accounts", "entries");
  private static final LuaScript QUOTA =
      ScriptRunner.script("quota", "nodes", "accounts", "entries");
  private static final LuaScript XATTR = ScriptRunner.script("xattr", "nodes");
  private static final LuaScript ACL = ScriptRunner.script("acl", "nodes", "acls");
  private static final byte[] NONE = {};

  private final ScriptRunner scripts;
  private final MetaReader metadata;
  private final Consumer<Attributes> directoryListener;

  RedisTreeWriter(ScriptRunner scripts, Consumer<Attributes> directoryListener) {
    this.directoryListener = directoryListener;
    this.scripts = scripts;
    this.metadata = new RedisMetaReader(scripts.redis());
  }

  @Override
  public Attributes create(
      @Nullable RequestId id, long directory, Name name, long inode, NewNode node) {
    VolumeTree.refuseReserved(directory, name);
    return nodesAfter(
            1,
            scripts.change(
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

  @Override
  public Attributes link(@Nullable RequestId id, long inode, long directory, Name name) {
    VolumeTree.refuseReserved(directory, name);
    return nodesAfter(1, scripts.change(LINK, id, inode, directory, name.bytes())).getFirst();
  }

  @Override
  public List<Attributes> remove(
      @Nullable RequestId id, long directory, Name name, boolean isDirectory) {
    VolumeTree.refuseReserved(directory, name);
    return nodesAfter(
        1, scripts.change(REMOVE, id, directory, name.bytes(), ScriptRunner.flag(isDirectory)));
  }

  @Override
  public List<Attributes> rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode) {
    VolumeTree.refuseReserved(from, oldName);
    VolumeTree.refuseReserved(to, newName);
    var measured = new StringBuilder();
    while (true) {
      switch (scripts.tryChange(
          RENAME,
          id,
          from,
          oldName.bytes(),
          to,
          newName.bytes(),
          mode.name(),
          measured.toString())) {
        case ScriptRunner.Outcome.Applied(var result) -> {
          return nodesAfter(2, result);
        }
        case ScriptRunner.Outcome.NeedsScan(long directory) -> {
          // The directory moves from one quota to another, so the script needs its total usage.
          SpaceUsage usage = metadata.measure(directory);
          measured.append(" " + directory + "=" + usage.spaceBytes() + "," + usage.inodes());
        }
      }
    }
  }

  /**
   * A script's result begins with the parent directories. Passes those to the listener, and returns
   * the rest.
   */
  private List<Attributes> nodesAfter(int directoryCount, List<RedisReply> result) {
    for (int i = 0; i < directoryCount; i++) {
      directoryListener.accept(ScriptRunner.node(result.get(i)));
    }
    var nodes = new ArrayList<Attributes>();
    for (int i = directoryCount; i < result.size(); i++) {
      nodes.add(ScriptRunner.node(result.get(i)));
    }
    return nodes;
  }

  @Override
  public void changeXattr(
      @Nullable RequestId id, long inode, Name name, XattrAction action, byte[] value) {
    scripts.change(XATTR, id, inode, name.bytes(), action.name(), value);
  }

  @Override
  public void setAcl(
      @Nullable RequestId id,
      long inode,
      boolean isDefault,
      Optional<Acl> acl,
      boolean clearsSetGid) {
    scripts.change(
        ACL,
        id,
        inode,
        ScriptRunner.flag(isDefault),
        acl.map(Acl::encode).orElse(NONE),
        ScriptRunner.flag(clearsSetGid));
  }

  @Override
  public void setQuota(long directory, Quota quota) {
    scripts.change(
        QUOTA,
        null,
        directory,
        RedisValues.quotaLimits(quota.maxBytes(), quota.maxInodes()),
        quota.usedBytes(),
        quota.usedInodes());
  }

  @Override
  public void removeQuota(long directory) {
    scripts.change(QUOTA, null, directory, NONE);
  }
}
