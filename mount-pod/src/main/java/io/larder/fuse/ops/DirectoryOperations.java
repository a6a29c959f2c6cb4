package io.larder.fuse.ops;

import io.larder.fuse.protocol.AttributeWriter;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Responder;
import io.larder.vfs.DirectoryListing;
import io.larder.vfs.FileSystem;
import io.larder.vfs.model.DirEntry;
import java.nio.ByteBuffer;

/** Lists directories. An entry's offset is the position of the entry after it. */
public final class DirectoryOperations {
  private static final int DIRENT_BYTES = 24;

  private final FileSystem fileSystem;
  private final AttributeWriter attributes;
  private final Handles<DirectoryListing> handles;

  public DirectoryOperations(FileSystem fileSystem, AttributeWriter attributes) {
    this.fileSystem = fileSystem;
    this.attributes = attributes;
    this.handles = new Handles<>(DirectoryListing::close);
  }

  /** Many directories are opened only to be searched, so nothing is fetched yet. */
  public void open(FuseRequest request, Responder responder) {
    Handles.sendOpened(request, responder, 0);
  }

  /** An answer never spans two pages, because the kernel may ask again for any entry of it. */
  public void read(FuseRequest request, Responder responder, boolean withAttributes) {
    long position = request.readOffset();
    DirectoryListing.Batch batch =
        handles
            .get(request.handle(), () -> fileSystem.list(request.inode(), request.handle()))
            .from(position);

    ByteBuffer out =
        responder.body().limit(Math.min(request.readLength(), Responder.MAX_BODY_BYTES));
    for (DirEntry entry : batch.entries()) {
      byte[] name = entry.name().bytes();
      int padding = -name.length & 7;
      if (out.remaining()
          < (withAttributes ? AttributeWriter.ENTRY_BYTES : 0)
              + DIRENT_BYTES
              + name.length
              + padding) {
        break;
      }
      if (withAttributes) {
        attributes.putListed(
            out,
            request.inode(),
            entry.name(),
            fileSystem.listed(request.inode(), entry, batch),
            batch.askedNanos());
      }
      out.putLong(entry.attributes().inode())
          .putLong(++position)
          .putInt(name.length)
          .putInt(entry.attributes().type().modeBits() >> 12)
          .put(name);
      for (int i = 0; i < padding; i++) {
        out.put((byte) 0);
      }
    }
    responder.send(request);
  }

  public void release(FuseRequest request, Responder responder) {
    handles.release(request.handle());
    fileSystem.forgetListing(request.handle()); // It may have been a predecessor's.
    responder.sendEmpty(request);
  }
}
