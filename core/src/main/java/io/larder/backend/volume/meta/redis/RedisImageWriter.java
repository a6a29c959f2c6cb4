package io.larder.backend.volume.meta.redis;

import io.larder.backend.volume.format.SliceRange;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.ImageWriter;
import io.larder.redis.LuaScript;
import io.larder.vfs.model.Name;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.TreeSet;

/** Writes sealed images, with one Lua script for each operation. */
record RedisImageWriter(ScriptRunner scripts) implements ImageWriter {
  private static final LuaScript FILL = ScriptRunner.script("image-fill", "nodes", "slices");
  private static final LuaScript PUBLISH =
      ScriptRunner.script("image-publish", "nodes", "accounts", "entries");
  private static final LuaScript UNLOCK = ScriptRunner.script("image-unlock", "nodes");

  @Override
  public boolean fill(long inode, Name step, byte[] note, List<SliceRange> ranges) {
    long fresh = 0;
    var owners = new TreeSet<String>();
    var records = new ByteArrayOutputStream();
    for (SliceRange range : ranges) {
      SliceRange.Owner owner = range.owner();
      if (owner == null) {
        fresh = range.slice().id();
      } else {
        owners.add(owner.inode() + "_" + owner.chunk());
      }
      range
          .records()
          .forEach(
              (chunk, record) -> {
                records.writeBytes(
                    ByteBuffer.allocate(Integer.BYTES).putInt(chunk.intValue()).array());
                records.writeBytes(record.encode());
              });
    }
    return scripts
            .change(
                FILL,
                null,
                inode,
                step.bytes(),
                note,
                fresh,
                String.join(" ", owners),
                records.toByteArray())
            .getFirst()
            .number()
        == 1;
  }

  @Override
  public void publish(
      long inode, long from, Name oldName, long to, Name newName, Name attribute, byte[] value) {
    VolumeTree.refuseReserved(to, newName);
    scripts.change(
        PUBLISH, null, inode, from, oldName.bytes(), to, newName.bytes(), attribute.bytes(), value);
  }

  @Override
  public void unlock(long inode) {
    scripts.change(UNLOCK, null, inode);
  }
}
