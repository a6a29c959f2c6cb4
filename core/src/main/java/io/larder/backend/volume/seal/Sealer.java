package io.larder.backend.volume.seal;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.seal.source.SealSource;
import io.larder.backend.volume.seal.source.VolumeSource;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.sealed.ImageManifest;
import io.larder.sealed.ImageValidator;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.nio.file.Path;
import java.time.temporal.ChronoUnit;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;

/**
 * Packs a source into an image in the volume.
 *
 * <p>It lists the source, plans the {@link ImageLayout}, and writes the image in {@link Segment}s.
 * Each read checks that its file is still as it was listed, and at the end the source is listed
 * again. The image's metadata is then read back and validated, and only then does the {@link Draft}
 * get its name.
 */
public final class Sealer {
  public static final List<Option<?>> OPTIONS =
      List.of(
          Settings.MAX_UPLOADS,
          Settings.UPLOAD_LIMIT,
          Settings.DOWNLOAD_LIMIT,
          Settings.OUTAGE_TIMEOUT,
          Settings.IO_RETRIES);

  private final Environment env;
  private final Volume volume;
  private final Options options;
  private final Path temporaryDirectory;
  private final SealedImages images;
  private final SealProgress progress = new SealProgress();

  /**
   * Prepares one seal.
   *
   * @param temporaryDirectory holds a few hundred bytes for each of the source's entries
   */
  public Sealer(Environment env, Volume volume, Options options, Path temporaryDirectory) {
    this.env = env;
    this.volume = volume;
    this.options = options;
    this.temporaryDirectory = temporaryDirectory;
    this.images = new SealedImages(env, volume, options);
  }

  public SealProgress progress() {
    return progress;
  }

  /**
   * Returns a directory of the volume as a source. Unless it follows links, one in the path is an
   * error.
   */
  public SealSource directory(String path, boolean followsLinks) {
    return new VolumeSource(volume, images.slices(), path, followsLinks);
  }

  /**
   * Seals the source as the file {@code path}, and creates the directories above that.
   *
   * @param basePath the image to share data with, or an empty string
   */
  public SealedImages.Image seal(SealSource source, String path, String basePath) {
    Path place = Path.of("/", path).normalize();
    if (place.getParent() == null || images.lookUp(path).isPresent()) {
      throw new LarderException(
          Reason.EXISTS, "'" + path + "' exists already; an image needs a new name");
    }
    var _ = Name.of(place.getFileName().toString()).checked();
    Optional<SealedImages.Image> base =
        Optional.of(basePath).filter(given -> !given.isEmpty()).map(images::requireSealed);
    volume.checkStore();

    try (var session =
        new Session(
            env,
            volume,
            OptionalLong.empty(),
            "(sealing " + place + ")",
            options.with(Settings.NO_BGJOB, "true"),
            images.slices().blocks()::delete)) {
      try {
        return seal(
            new SealTarget(volume, session, images.slices(), options, temporaryDirectory),
            source,
            place,
            base);
      } finally {
        session.end();
      }
    }
  }

  private SealedImages.Image seal(
      SealTarget target, SealSource source, Path place, Optional<SealedImages.Image> baseImage) {
    long parent = makeDirectories(target, requireNonNull(place.getParent()));
    try (var tree = new SourceTree(temporaryDirectory);
        BaseImage base =
            baseImage
                .map(
                    image ->
                        new BaseImage(
                            target.open(image.inode(), image.lengthBytes()), temporaryDirectory))
                .orElse(null)) {
      var scanner = new SourceScanner(env, source, tree, progress);
      scanner.scan();
      try (var layout = new ImageLayout(tree, temporaryDirectory)) {
        var draft =
            new Draft(
                target, parent, Name.of(place.getFileName().toString()), layout, tree.node(0));
        progress.totalBytes = layout.lengthBytes();
        progress.phase = SealProgress.Phase.WRITING;
        try (var assembler =
            new ImageAssembler(env, target, source, tree, layout, base, draft, progress)) {
          assembler.writeTree(env.now());
          progress.phase = SealProgress.Phase.CHECKING;
          scanner.checkUnchanged();
          assembler.writeManifest(describe(source, baseImage, layout, draft));
        } catch (LarderException e) {
          if (e.reason() == Reason.BUSY) {
            // The source has changed, so no seal can resume this draft.
            draft.discard();
          }
          throw e;
        }
        ImageManifest manifest = ImageManifest.read(draft.open().openTree());
        SealedImages.register(target.editor(), draft.inode());
        draft.publish(manifest);
        return new SealedImages.Image(
            place.toString(), draft.inode(), layout.lengthBytes(), manifest);
      }
    }
  }

  private ImageManifest describe(
      SealSource source, Optional<SealedImages.Image> base, ImageLayout layout, Draft draft) {
    ImageValidator.Summary found =
        ImageValidator.summarize(draft.open().openTree(), layout.pieceTable());
    return new ImageManifest(
        ImageManifest.VERSION,
        source.describe(),
        base.map(SealedImages.Image::path).orElse(""),
        env.now().truncatedTo(ChronoUnit.SECONDS).toString(),
        found.files(),
        found.bytes(),
        found.digest(),
        found.attributesDigest(),
        layout.pieceTable());
  }

  private long makeDirectories(SealTarget target, Path path) {
    Path above = path.getParent();
    Attributes found =
        images
            .lookUp(path.toString())
            .orElseGet(
                () ->
                    target
                        .editor()
                        .ensureDirectory(
                            makeDirectories(target, requireNonNull(above)),
                            Name.of(path.getFileName().toString()).checked(),
                            0755));
    if (found.type() != FileType.DIRECTORY) {
      throw new LarderException(Reason.NOT_A_DIRECTORY, "'" + path + "' is not a directory");
    }
    return found.inode();
  }
}
