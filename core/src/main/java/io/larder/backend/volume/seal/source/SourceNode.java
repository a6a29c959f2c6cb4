package io.larder.backend.volume.seal.source;

import io.larder.sealed.Piece;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.time.Instant;

/**
 * An entry of a source's directory.
 *
 * @param id the source's own number for the node, if it needs one to find it again
 * @param detail a symbolic link's target, or an object's ETag
 * @param stamp differs for other nodes, and for other states of this one
 * @param isStampUnique whether that also holds for other sources and at other times
 */
@SuppressWarnings("ArrayRecordComponent") // Nodes are compared by their stamps.
public record SourceNode(
    Name name,
    FileType type,
    int mode,
    int uid,
    int gid,
    Instant modified,
    long lengthBytes,
    int device,
    boolean hasOtherLinks,
    long id,
    byte[] detail,
    Piece.Stamp stamp,
    boolean isStampUnique) {
  static final byte[] NO_DETAIL = {};
}
