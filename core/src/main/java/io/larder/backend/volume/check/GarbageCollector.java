package io.larder.backend.volume.check;

import static java.util.Objects.requireNonNullElse;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.maintenance.PeriodicCleanup;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.MetaScanner;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.base.Reason;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.objectstore.ObjectStore;
import java.time.Duration;
import java.time.Instant;
import java.util.Collections;
import java.util.EnumMap;
import java.util.List;
import java.util.OptionalLong;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import java.util.function.Function;

/**
 * Finds the objects that a volume no longer needs, and deletes them on request.
 *
 * <p>An object is deleted only with proof: the bucket says that it belongs to this volume; the
 * object was older than any upload that may yet be committed; and two whole scans of one unbroken
 * Redis found nothing that refers to it. One scan could miss a slice that is copied from a list
 * that is still ahead into one that is behind.
 */
public final class GarbageCollector {
  /** Clients commit what they upload within this time, unless they wait out longer outages. */
  public static final Duration SAFE_AGE = Duration.ofHours(1);

  /** A block may wait for an earlier block's upload, for a check, and for its own commit. */
  private static final int LEASES_UNTIL_COMMIT = 3;

  private static final Duration PATIENCE = Duration.ofDays(30);

  /** A number of objects and their size. */
  public record Amount(long objects, long bytes) {
    static final Amount ZERO = new Amount(0, 0);

    Amount plus(long lengthBytes) {
      return new Amount(objects + 1, bytes + lengthBytes);
    }
  }

  /**
   * The volume's objects, by what they are.
   *
   * @param pending freed, or of deleted files, and not deleted yet
   * @param young unknown to the metadata, but perhaps about to be committed
   */
  public record Report(
      Amount inUse, Amount retired, Amount pending, Amount young, Amount leaked, boolean deleted) {}

  private enum Kind {
    IN_USE,
    DELAYED,
    PENDING,
    YOUNG,
    LEAKED
  }

  private final Environment env;
  private final Volume volume;
  private final MetaScanner scanner;
  private final Instant oldEnough;
  private final Duration minAge;

  public GarbageCollector(Environment env, Volume volume, Duration minAge) {
    this.env = env;
    this.volume = volume;
    this.scanner = volume.engine().scanner();
    this.minAge = minAge;
    Duration waiting = volume.engine().sessions().longestLease().multipliedBy(LEASES_UNTIL_COMMIT);
    this.oldEnough =
        env.now()
            .minus(
                waiting.compareTo(SAFE_AGE) > 0
                    ? Collections.max(List.of(minAge, waiting))
                    : minAge);
  }

  /** Changes nothing. */
  public Report survey() {
    volume.checkStore();
    return summary(new Survey(), false);
  }

  /**
   * Also expires the trash and finishes what clients left undone. Reports what it found after that.
   */
  public Report collect() {
    volume.checkStore();
    if (!volume.ownsStore()) {
      throw new LarderException(
          Reason.WRONG_VOLUME,
          volume.store()
              + " has no object that says which volume it belongs to, so nothing is deleted");
    } else if (minAge.compareTo(SAFE_AGE) < 0 && volume.engine().sessions().countLive() > 0) {
      throw new LarderException(
          Reason.NOT_PERMITTED,
          "a min-age under 1h could delete what a mount is writing; unmount the writable mounts"
              + " first");
    }
    var blocks = BlockStore.forDeletion(env, volume);
    Incarnations.Id began = volume.incarnations().check().id();
    try (var session =
        new Session(
            env,
            volume,
            OptionalLong.empty(),
            "(larder gc)",
            Options.NONE.with(Settings.NO_BGJOB, "true"),
            blocks::delete)) {
      try {
        Survey first = tidy(session);
        Report report = summary(first, true);
        if (report.leaked().objects() > 0) {
          var second = new Survey();
          if (!volume.incarnations().check().id().equals(began)) {
            throw new LarderException(
                Reason.METADATA_UNAVAILABLE,
                volume.engine().describe()
                    + " restarted or was restored during the scan, so nothing is deleted");
          }
          deleteLeaked(first, second, blocks, Options.NONE.get(Settings.MAX_DELETES));
        }
        return report;
      } finally {
        session.end();
      }
    }
  }

  private Survey tidy(Session session) {
    var sweeps = new PeriodicCleanup(env, volume, session);
    sweeps.expireTrash();
    session.awaitFreed(PATIENCE);
    sweeps.freeDeletedFiles(env.now().plusSeconds(1));
    var _ =
        new SliceReferences(
            scanner, stray -> session.data().freeOrphan(stray.inode(), stray.index()));
    session.awaitFreed(PATIENCE);
    session.deleter().takeBehind();
    sweeps.deleteFreedSlices();
    session.awaitFreed(PATIENCE);
    if (session.deleter().takeBehind()) {
      throw new LarderException(
          Reason.STORE_UNAVAILABLE, "cannot delete objects from " + volume.store());
    }
    return new Survey();
  }

  private Report summary(Survey survey, boolean deleted) {
    var amounts = new EnumMap<Kind, Amount>(Kind.class);
    forEachBlock(
        (object, block) ->
            amounts.compute(
                survey.kindOf(object, block),
                (_, sum) -> requireNonNullElse(sum, Amount.ZERO).plus(object.lengthBytes())));
    Function<Kind, Amount> of = kind -> amounts.getOrDefault(kind, Amount.ZERO);
    return new Report(
        of.apply(Kind.IN_USE),
        of.apply(Kind.DELAYED),
        of.apply(Kind.PENDING),
        of.apply(Kind.YOUNG),
        of.apply(Kind.LEAKED),
        deleted);
  }

  private void deleteLeaked(Survey first, Survey second, BlockStore blocks, int threads) {
    var failure = new AtomicReference<LarderException>();
    try (var workers = new BoundedExecutor(env, "gc", threads, 2 * threads)) {
      forEachBlock(
          (object, block) -> {
            if (failure.get() == null
                && first.kindOf(object, block) == Kind.LEAKED
                && second.kindOf(object, block) == Kind.LEAKED) {
              workers.put(
                  () -> {
                    try {
                      blocks.delete(block);
                    } catch (LarderException e) {
                      failure.set(e);
                    }
                  });
            }
          });
      workers.awaitIdle(PATIENCE);
    }
    LarderException cause = failure.get();
    if (cause != null) {
      throw cause;
    }
  }

  private void forEachBlock(BiConsumer<ObjectStore.Listed, SliceBlock> visitor) {
    volume
        .store()
        .list(
            volume.settings().name() + "/chunks",
            object -> {
              SliceBlock.ofObject(object.key()).ifPresent(block -> visitor.accept(object, block));
              return true;
            });
  }

  /** One scan of the metadata. */
  private final class Survey {
    private final SliceReferences census;
    private final LongTable counted = new LongTable(1);
    private final LongTable delayed = new LongTable(0);

    Survey() {
      census = new SliceReferences(scanner, _ -> {});
      scanner.forEachDelayedSlices(
          batch -> batch.slices().forEach(slice -> delayed.add(slice.id())));
      scanner.forEachReferenceCount((slice, references) -> counted.set(slice.id(), 0, references));
      // A database that was emptied meanwhile would make everything look leaked.
      if (volume.metadata().find(VolumeTree.ROOT).isEmpty()) {
        throw volume.engine().settings().notFormatted();
      }
    }

    Kind kindOf(ObjectStore.Listed object, SliceBlock block) {
      long id = block.sliceId();
      if (census.fileOf(id) != 0) {
        return Kind.IN_USE;
      } else if (delayed.contains(id)) {
        return Kind.DELAYED;
      } else if (census.has(id) || counted.contains(id)) {
        return census.has(id) || counted.get(id, 0) <= 0 ? Kind.PENDING : Kind.IN_USE;
      }
      return object.modified().isAfter(oldEnough) ? Kind.YOUNG : Kind.LEAKED;
    }
  }
}
