package io.larder.backend.volume.seal;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.block.SliceReader;
import io.larder.backend.volume.check.PathFinder;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.backend.volume.tree.TreeRemoval;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.config.Units;
import io.larder.erofs.Erofs;
import io.larder.os.buffer.BufferPool;
import io.larder.sealed.ImageManifest;
import io.larder.vfs.PathWalk;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.TreeSet;
import java.util.function.LongConsumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Finds, verifies and deletes a volume's images.
 *
 * <p>An image has its manifest in an extended attribute too, so that it can be listed without the
 * object store. An index directory has an empty file for each image, named after its inode. Unlike
 * a key of the metadata engine, both are part of a dump.
 */
public final class SealedImages {
  static final Name MANIFEST = Name.of("trusted.larder.image");

  private static final Name INDEX = Name.of(".larder-images");
  private static final long ENCODED_BUFFER_BYTES = 128 * Units.MIB;

  /** An image's file, and what it holds. */
  public record Image(String path, long inode, long lengthBytes, ImageManifest manifest) {}

  private final Environment env;
  private final Volume volume;
  private final MetaReader metadata;
  private final Options options;
  private @Nullable SliceReader slices;

  public SealedImages(Environment env, Volume volume, Options options) {
    this.env = env;
    this.volume = volume;
    this.metadata = volume.metadata();
    this.options = options;
  }

  /** Returns whether the name is one that sealing makes for itself, and that is never sealed. */
  static boolean isOwnName(Name name) {
    return name.bytes()[0] == '.'
        && (name.equals(INDEX) || name.toString().startsWith(Draft.DIRECTORY_PREFIX));
  }

  synchronized SliceReader slices() {
    if (slices == null) {
      var blocks =
          new BlockStore(
              env, volume, new BufferPool(env, ENCODED_BUFFER_BYTES), options, new Metrics());
      slices = new SliceReader(blocks, volume.settings().blockBytes());
    }
    return slices;
  }

  Optional<Attributes> lookUp(String path) {
    try {
      return Optional.of(PathWalk.resolve(volume.metadataReader(), VolumeTree.ROOT, path, true));
    } catch (LarderException e) {
      if (e.reason() != Reason.NO_SUCH_ENTRY) {
        throw e;
      }
      return Optional.empty();
    }
  }

  /** Returns empty if nothing has the path, and fails if something other than an image has it. */
  public Optional<Image> find(String path) {
    return lookUp(path)
        .map(
            file ->
                imageOf(file, () -> Path.of("/", path).normalize().toString())
                    .orElseThrow(
                        () -> LarderException.invalid("'" + path + "' is not a sealed image")));
  }

  private Optional<Image> imageOf(Attributes file, Supplier<String> path) {
    return metadata
        .storedXattr(file.inode(), MANIFEST)
        .filter(_ -> file.type() == FileType.FILE)
        .map(
            text ->
                new Image(
                    path.get(), file.inode(), file.lengthBytes(), ImageManifest.decode(text)));
  }

  private static LarderException missing(String path) {
    return new LarderException(Reason.NO_SUCH_ENTRY, "'" + path + "' does not exist in the volume");
  }

  /** Fails unless the path is an image that cannot have changed since it was sealed. */
  Image requireSealed(String path) {
    Image image = find(path).orElseThrow(() -> missing(path));
    if (!metadata.inodeRecord(image.inode()).isImmutable()) {
      throw LarderException.invalid(
          "'" + path + "' is a copy of an image, or is no longer immutable");
    }
    return image;
  }

  /** Adds an image to the index. That happens before it is published, so that none is missed. */
  static void register(TreeEditor editor, long inode) {
    long index = editor.ensureDirectory(VolumeTree.ROOT, INDEX, 0755).inode();
    var _ =
        editor.ensure(
            index,
            Name.of(Long.toString(inode)),
            new NewNode(FileType.FILE, 0444, 0, 0, 0, 0, NewNode.NO_TARGET));
  }

  /** Returns the images, sorted by their paths. */
  public List<Image> list() {
    var inodes = new TreeSet<Long>();
    metadata
        .lookup(VolumeTree.ROOT, INDEX)
        .ifPresent(
            index ->
                metadata.forEachPage(
                    index.inode(),
                    page ->
                        page.stream()
                            .map(child -> child.name().toString())
                            .filter(name -> name.matches("\\d{1,18}"))
                            .forEach(name -> inodes.add(Long.valueOf(name)))));
    var paths = new PathFinder(metadata);
    return inodes.stream()
        .flatMap(inode -> metadata.find(inode).filter(InodeRecord::isImmutable).stream())
        .flatMap(
            node ->
                imageOf(node.attributes(), () -> paths.describe(node.attributes().inode()))
                    .stream())
        .sorted(Comparator.comparing(Image::path))
        .toList();
  }

  /**
   * Reads a whole image from the object store, and compares it with its hashes. The file may also
   * be a plain copy of an image.
   *
   * @param progress receives the length of each piece that has been read
   */
  public ImageVerifier.Report verify(String path, LongConsumer progress) {
    Attributes file = lookUp(path).orElseThrow(() -> missing(path));
    if (file.type() != FileType.FILE) {
      throw LarderException.invalid("'" + path + "' is not a sealed image");
    }
    ImageVerifier.Report report =
        new ImageVerifier(
                env,
                new StoredImage(metadata, slices(), file.inode(), file.lengthBytes()),
                progress)
            .run();
    if (imageOf(file, () -> path)
        .filter(image -> !image.manifest().equals(report.manifest()))
        .isPresent()) {
      throw Erofs.damaged("its manifest is not the one that it was sealed with");
    }
    return report;
  }

  /**
   * Deletes an image, and whatever an unfinished seal to its path has left. They go to the trash,
   * if the volume has one. Returns false if there was neither.
   */
  public boolean delete(String path) {
    Path place = Path.of("/", path).normalize();
    Path above = place.getParent();
    if (above == null) {
      throw LarderException.invalid("'/' is not a sealed image");
    }
    Optional<Long> parent = lookUp(above.toString()).map(Attributes::inode);
    Name name = Name.of(place.getFileName().toString());
    Optional<Attributes> file = parent.flatMap(directory -> metadata.lookup(directory, name));
    if (file.isPresent() && imageOf(file.get(), () -> path).isEmpty()) {
      throw LarderException.invalid("'" + path + "' is not a sealed image");
    } else if (file.isEmpty()
        && parent
            .flatMap(directory -> metadata.lookup(directory, Draft.directoryFor(name)))
            .isEmpty()) {
      return false;
    }
    TreeRemoval.inSession(
        env,
        volume,
        "(deleting an image)",
        removal -> {
          file.ifPresent(
              image -> delete(removal.session(), parent.orElseThrow(), name, image.inode()));
          removal.remove(parent.orElseThrow(), Draft.directoryFor(name));
        });
    return true;
  }

  private void delete(Session session, long parent, Name name, long inode) {
    session.writer().images().unlock(inode);
    session.removeAndDiscard(parent, name, false);
    Name entry = Name.of(Long.toString(inode));
    metadata
        .lookup(VolumeTree.ROOT, INDEX)
        .filter(index -> metadata.lookup(index.inode(), entry).isPresent())
        .ifPresent(index -> session.removeAndDiscard(index.inode(), entry, false));
  }
}
