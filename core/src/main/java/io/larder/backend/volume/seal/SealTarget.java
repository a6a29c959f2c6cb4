package io.larder.backend.volume.seal;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.SliceReader;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.config.Options;
import java.nio.file.Path;

/** The volume that gets an image, with a session in which to write to it. */
record SealTarget(
    Volume volume, Session session, SliceReader slices, Options options, Path temporaryDirectory) {
  TreeEditor editor() {
    return TreeEditor.of(volume, session);
  }

  StoredImage open(long inode, long lengthBytes) {
    return new StoredImage(volume.metadata(), slices, inode, lengthBytes);
  }
}
