package io.larder.backend.volume.seal;

import io.larder.backend.volume.format.SliceRange;
import io.larder.backend.volume.seal.source.SourceNode;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Units;
import io.larder.sealed.ImageManifest;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;

/**
 * An image that is being written. It lies in a hidden directory beside its final place, and is
 * named after its layout. So a later seal of the same source finds it and skips the steps that are
 * done, and a seal of anything else never writes into it.
 */
final class Draft {
  static final String DIRECTORY_PREFIX = ".larder-seal-";

  /** It changes whenever the same layout would be written in other steps. */
  private static final int VERSION = 1;

  private static final String STEP_PREFIX = "trusted.larder.step.";

  private final SealTarget target;
  private final long parent;
  private final Name finalName;
  private final Name directoryName;
  private final long directory;
  private final Name name;
  private final long inode;
  private final long lengthBytes;

  /** Creates the file, or finds it. Giving it its length at once lets a quota refuse it at once. */
  Draft(SealTarget target, long parent, Name finalName, ImageLayout layout, SourceNode top) {
    this.target = target;
    this.parent = parent;
    this.finalName = finalName;
    this.directoryName = directoryFor(finalName);
    this.name = Name.of(VERSION + "-" + layout.fingerprint());
    this.lengthBytes = layout.lengthBytes();
    TreeEditor editor = target.editor();
    this.directory = editor.ensureDirectory(parent, directoryName, 0700).inode();
    removeOtherDrafts();
    // Whoever can read the image can read every file in it.
    int mode = layout.isPublic() ? 0444 : 0400;
    this.inode =
        editor
            .ensure(
                directory,
                name,
                new NewNode(FileType.FILE, mode, 0, top.uid(), top.gid(), 0, NewNode.NO_TARGET))
            .inode();
    try {
      editor
          .data()
          .setAttributes(
              null, inode, new AttributeChange(mode, null, null, null, null, lengthBytes), false);
    } catch (LarderException e) {
      if (e.reason() == Reason.QUOTA_EXCEEDED || e.reason() == Reason.NO_SPACE) {
        discard();
        throw new LarderException(
            e.reason(), "the image needs " + Units.formatSize(lengthBytes) + ": " + e.getMessage());
      }
      throw e;
    }
  }

  static Name directoryFor(Name image) {
    return Name.of(
        DIRECTORY_PREFIX + HexFormat.of().formatHex(Hashing.sha256(image.bytes()), 0, Long.BYTES));
  }

  private void removeOtherDrafts() {
    var others = new ArrayList<Name>();
    target
        .volume()
        .metadata()
        .forEachPage(directory, page -> page.forEach(child -> others.add(child.name())));
    others.remove(name);
    others.forEach(other -> target.session().removeAndDiscard(directory, other, false));
  }

  long inode() {
    return inode;
  }

  /** Returns a reader of what has been written so far. */
  StoredImage open() {
    return target.open(inode, lengthBytes);
  }

  private static Name stepAt(long address) {
    return Name.of(STEP_PREFIX + address);
  }

  /** Returns the note of the step that begins at this address, if it is done. */
  Optional<byte[]> noteOf(long address) {
    return target.volume().metadata().storedXattr(inode, stepAt(address));
  }

  /** Returns false if the step was done already. */
  boolean fill(long address, byte[] note, List<SliceRange> ranges) {
    return target.session().writer().images().fill(inode, stepAt(address), note, ranges);
  }

  void publish(ImageManifest manifest) {
    target
        .session()
        .writer()
        .images()
        .publish(
            inode, directory, name, parent, finalName, SealedImages.MANIFEST, manifest.encode());
    target.editor().removeIfEmpty(parent, directoryName);
  }

  void discard() {
    target.session().removeAndDiscard(directory, name, false);
    target.editor().removeIfEmpty(parent, directoryName);
  }
}
