package io.larder.fuse;

import io.larder.fs.FileSystem;
import io.larder.fs.Listing;
import io.larder.inode.Entry;
import java.nio.ByteBuffer;

/** Lists directories. An entry's offset is the position of the entry after it. */
final class DirectoryOperations {
  private static final int DIRENT_BYTES = 24;

  private final FileSystem fileSystem;
  private final AttributeWriter attributes;
  private final Handles<Listing> handles;

  DirectoryOperations(FileSystem fileSystem, AttributeWriter attributes) {
    this.fileSystem = fileSystem;
    this.attributes = attributes;
    this.handles = new Handles<>(Listing::close);
  }

  /** Many directories are opened only to be searched, so nothing is fetched yet. */
  void open(Request request, Responder responder) {
    Handles.sendOpened(request, responder, 0);
  }

  /** An answer never spans two pages, because the kernel may ask again for any entry of it. */
  void read(Request request, Responder responder, boolean withAttributes) {
    long position = request.readOffset();
    Listing.Batch batch =
        handles
            .get(request.handle(), () -> fileSystem.list(request.inode(), request.handle()))
            .from(position);

    ByteBuffer out =
        responder.body().limit(Math.min(request.readLength(), Responder.MAX_BODY_BYTES));
    for (Entry entry : batch.entries()) {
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

  void release(Request request, Responder responder) {
    handles.release(request.handle());
    fileSystem.forgetListing(request.handle()); // It may have been a predecessor's.
    responder.sendEmpty(request);
  }
}
