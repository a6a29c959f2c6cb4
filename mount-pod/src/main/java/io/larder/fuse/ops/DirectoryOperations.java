package io.larder.fuse.ops;

import io.larder.fuse.passthrough.Passthrough;
import io.larder.fuse.protocol.AttributeWriter;
import io.larder.fuse.protocol.FileRequests.ReadIn;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Replies;
import io.larder.fuse.protocol.Responder;
import io.larder.vfs.DirectoryListing;
import io.larder.vfs.FileSystem;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import java.nio.ByteBuffer;

/** Lists directories. An entry's offset is the position of the entry after it. */
public final class DirectoryOperations {

  private final FileSystem fileSystem;
  private final AttributeWriter attributes;
  private final Passthrough passthrough;
  private final int openFlags;
  private final Handles<DirectoryListing> handles;

  public DirectoryOperations(
      FileSystem fileSystem,
      AttributeWriter attributes,
      Passthrough passthrough,
      boolean isImmutable) {
    this.openFlags = isImmutable ? Replies.KEEP_CACHE | Replies.CACHE_LISTING : 0;
    this.passthrough = passthrough;
    this.fileSystem = fileSystem;
    this.attributes = attributes;
    this.handles = new Handles<>(DirectoryListing::close);
  }

  /** Fetches nothing yet, as many directories are opened only to look names up in them. */
  public void open(FuseRequest request, Responder responder) {
    responder.sendOpened(request, openFlags);
  }

  /**
   * A reply never spans two pages of the listing, because the kernel may ask again for any of its
   * entries.
   */
  public void read(FuseRequest request, Responder responder, boolean withAttributes) {
    ReadIn in = ReadIn.of(request);
    long position = in.offset();
    DirectoryListing.Batch batch =
        handles
            .get(request.handle(), () -> fileSystem.list(request.inode(), request.handle()))
            .from(position);

    ByteBuffer out = responder.body().limit(Math.min(in.lengthBytes(), Responder.MAX_BODY_BYTES));
    long directory = request.inode();
    for (DirEntry entry : batch.entries()) {

      if (out.remaining()
          < (withAttributes ? AttributeWriter.ENTRY_BYTES : 0)
              + Replies.direntBytes(entry.name())) {
        break;
      }
      if (withAttributes) {
        Attributes listed = fileSystem.listed(directory, entry, batch).orElse(null);
        attributes.putListed(
            out,
            directory,
            entry.name(),
            listed == null ? null : passthrough.found(listed),
            batch.askedNanos());
      }
      Replies.putDirent(out, entry, ++position);
    }
    responder.send(request);
  }

  public void release(FuseRequest request, Responder responder) {
    handles.release(request.handle());
    // The listing may be one that only the last server had open.
    fileSystem.forgetListing(request.handle());
    responder.sendEmpty(request);
  }
}
