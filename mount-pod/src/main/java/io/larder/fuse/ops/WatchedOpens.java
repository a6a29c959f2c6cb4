package io.larder.fuse.ops;

import io.larder.fuse.control.SpecialFiles;
import io.larder.fuse.passthrough.Passthrough;
import io.larder.fuse.protocol.FileRequests.OpenIn;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Replies;
import io.larder.fuse.protocol.Responder;
import io.larder.os.Errno;
import io.larder.vfs.FileSystem;

/**
 * Answers OPEN and RELEASE on a watched mount. It wants them only for passthrough, which is granted
 * in the reply to OPEN. Otherwise it replies ENOSYS, after which the kernel opens files by itself
 * and keeps their pages.
 */
public final class WatchedOpens {
  private final FileSystem fileSystem;
  private final Passthrough passthrough;

  public WatchedOpens(FileSystem fileSystem, Passthrough passthrough) {
    this.fileSystem = fileSystem;
    this.passthrough = passthrough;
  }

  public void open(FuseRequest request, Responder responder) {
    if (!passthrough.isAgreed()) {
      responder.sendError(request, Errno.ENOSYS);
    } else if (OpenIn.of(request).flags().writes()) {
      responder.sendError(request, Errno.EROFS);
    } else if (request.isAlias()) {
      // Changes are not reported for an alias, so it must not keep its pages.
      responder.sendOpened(request, Replies.NO_FLUSH);
    } else {
      // The last server may have opened this handle before it died.
      passthrough.release(request.unique());
      int backingId =
          SpecialFiles.isSpecial(request.inode())
              ? Passthrough.NONE
              : passthrough.open(request.unique(), fileSystem.attributes(request.inode()));
      responder.sendOpened(request, Replies.KEEP_CACHE | Replies.NO_FLUSH, backingId);
    }
  }

  public void release(FuseRequest request, Responder responder) {
    passthrough.release(request.handle());
    responder.sendEmpty(request);
  }
}
