package io.larder.backend.volume;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.base.metrics.Staleness;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.sealed.SealedImage;
import io.larder.vfs.PathWalk;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.MetadataReader;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds out whether a mount is {@linkplain Staleness stale}, and keeps it from doing harm if it is.
 *
 * <p>After a dump is loaded, the inode numbers that the kernel holds are given to other files. So
 * each of the mount's reads also returns the volume's generation, and fails if that is not the
 * mount's own. Redis refuses its changes in the same way. A sealed mount needs no such check, as it
 * recognises its image by other means, and it survives a load that brings the image back.
 *
 * <p>No finding is final, because Redis may get its old state back, and a directory its old name.
 */
final class StalenessDetector implements Staging.GenerationCheck {
  private static final Logger LOG = LoggerFactory.getLogger(StalenessDetector.class);

  private final Environment env;
  private final Volume volume;
  private final Options options;

  /** It is empty until it is known, which takes a client that may write to Redis. */
  private volatile String generation = "";

  private volatile @Nullable RecoveryState mount;
  private volatile Supplier<Optional<String>> whyUnwritable = Optional::empty;

  StalenessDetector(Environment env, Volume volume, Options options) {
    this.env = env;
    this.volume = volume;
    this.options = options;
  }

  /**
   * Binds the mount to the volume's generation, and returns the reader that it must use. Fails if
   * an earlier server has bound it to another.
   */
  MetadataReader bind(RecoveryState state, boolean isTakeOver) {
    mount = state;
    if (!SealedSettings.isSealed(options)) {
      String current = volume.incarnations().known().id().generation();
      if (state.hasGeneration() && !state.isOfGeneration(current)) {
        throw Staleness.OF_RESTORED_VOLUME.asFailure();
      } else if (isTakeOver && !state.hasGeneration()) {
        state.markGenerationAssumed();
      }
      state.recordGeneration(current);
      generation = current;
    }
    return readerOn(volume.engine());
  }

  /** Begins the periodic checks, once the mount has found its root. */
  Periodic start(Supplier<Optional<String>> whyUnwritable, Metrics metrics) {
    this.whyUnwritable = whyUnwritable;
    for (String cause : Staleness.CAUSES) {
      metrics.gauge(
          Metric.MOUNT_STALE,
          () -> known().filter(found -> found.cause().equals(cause)).isPresent() ? 1 : 0,
          cause);
    }
    return env.everyUntilInterrupted(
        "staleness",
        options.get(Settings.HEARTBEAT),
        () -> {
          try {
            check();
          } catch (LarderException e) {
            LOG.debug("cannot check the mount: {}", e.getMessage()); // The outage is reported.
          }
        });
  }

  private MetadataReader readerOn(MetaEngine engine) {
    MetaReader reader =
        SealedSettings.isSealed(options) ? engine.reader() : engine.reader(this::requireGeneration);
    return new VolumeMetadataReader(env, engine, reader, volume.incarnations(), volume::settings);
  }

  private void requireGeneration(String seen) {
    if (seen.equals(generation)) {
      return;
    } else if (generation.isEmpty()) {
      requireNonNull(mount).recordGeneration(seen);
      generation = seen;
      return;
    }
    throw recordOtherGeneration();
  }

  /** Records that Redis has answered from another generation, and returns the failure to throw. */
  LarderException recordOtherGeneration() {
    if (!hasLostMetadata()) {
      record(Staleness.OF_RESTORED_VOLUME);
    }
    return Staleness.OF_RESTORED_VOLUME.asFailure();
  }

  private Optional<Staleness> known() {
    return volume.health().staleness();
  }

  @Override
  public boolean hasLostMetadata() {
    return known().filter(Staleness::hasLostMetadata).isPresent();
  }

  /**
   * Fails if the mount has been found without its metadata. Its slice ids may then name objects of
   * other files, or objects that the restored files need.
   */
  void requireMetadata() {
    Staleness found = volume.health().stale().get();
    if (found != null && found.hasLostMetadata() && !SealedSettings.isSealed(options)) {
      throw found.asFailure();
    }
  }

  @Override
  public boolean confirmsGeneration() {
    if (hasLostMetadata() || volume.health().metadata().problem().isPresent()) {
      return false;
    }
    try {
      return volume
          .failFastEngine()
          .reader(this::requireGeneration)
          .find(VolumeTree.ROOT)
          .isPresent();
    } catch (LarderException e) {
      return false;
    }
  }

  /** Asks Redis, and records the result in the volume's health. It fails fast in an outage. */
  void check() {
    record(find().orElse(null));
  }

  private void record(@Nullable Staleness found) {
    Staleness before = volume.health().stale().getAndSet(found);
    if (found != null && !found.equals(before)) {
      LOG.warn("the mount is stale, and should be mounted again: {}", found.message());
    } else if (found == null && before != null) {
      LOG.info("the mount is no longer stale");
    }
  }

  private Optional<Staleness> find() {
    MetaEngine engine = volume.failFastEngine();
    Optional<String> uuid = engine.settings().find().map(VolumeSettings::uuid);
    if (uuid.isEmpty()) {
      return stale(Staleness.EMPTY, engine.describe() + " no longer holds a volume");
    } else if (!uuid.get().equals(volume.uuid())) {
      return stale(Staleness.OTHER_VOLUME, engine.describe() + " now holds another volume");
    }
    try {
      return findInTree(readerOn(engine))
          .or(() -> whyUnwritable.get().flatMap(why -> stale(Staleness.UNWRITABLE, why)));
    } catch (LarderException e) {
      if (e.reason() != Reason.WRONG_VOLUME) {
        throw e;
      }
      return Optional.of(Staleness.OF_RESTORED_VOLUME);
    }
  }

  /** Checks that the path which was mounted still leads to the same directory or image. */
  private Optional<Staleness> findInTree(MetadataReader tree) {
    RecoveryState state = requireNonNull(mount);
    RecoveryState.Image image = state.image().orElse(null);
    String path = options.get(image == null ? Settings.SUBDIR : SealedSettings.SEALED);
    long inode = image == null ? state.root(tree::root) : image.inode();
    Predicate<Attributes> isMounted =
        node ->
            node.inode() == inode && (image == null || image.state() == SealedImage.stateOf(node));
    if (ifExists(() -> PathWalk.resolve(tree, tree.root(), path, image != null))
        .filter(isMounted)
        .isPresent()) {
      return Optional.empty();
    }
    String what = (image == null ? "the directory '" : "the image '") + path + "'";
    return ifExists(() -> tree.attributes(inode))
            .filter(isMounted)
            .filter(node -> node.parent() < VolumeTree.TRASH)
            .isPresent()
        ? stale(Staleness.MOVED, what + " was moved or replaced, and the mount shows the old one")
        : stale(Staleness.DELETED, what + " was deleted while in use");
  }

  private static Optional<Attributes> ifExists(Supplier<Attributes> lookup) {
    try {
      return Optional.of(lookup.get());
    } catch (LarderException e) {
      return switch (e.reason()) {
        case NO_SUCH_ENTRY, NOT_A_DIRECTORY, INVALID_INPUT, NAME_TOO_LONG -> Optional.empty();
        default -> throw e;
      };
    }
  }

  private static Optional<Staleness> stale(String cause, String message) {
    return Optional.of(new Staleness(cause, message));
  }
}
