package io.larder.backend.volume.check;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.MetaScanner;
import io.larder.backend.volume.meta.RecordWrite;
import io.larder.backend.volume.meta.VolumeCounter;
import io.larder.base.LarderException;
import io.larder.base.LongTable;
import io.larder.base.Reason;
import java.util.HashSet;
import java.util.function.Consumer;

/**
 * Checks a volume: that every count in its metadata is what counting gives, and that every block of
 * every file is in the store. It takes no snapshot, so what clients change meanwhile can look
 * wrong.
 */
public final class Fsck {
  /** How much was checked. */
  public record Coverage(long inodes, long slices) {}

  private final Volume volume;
  private final MetaScanner scanner;
  private final Consumer<Problem> report;

  private Fsck(Volume volume, Consumer<Problem> report) {
    this.volume = volume;
    this.scanner = volume.engine().scanner();
    this.report = report;
  }

  /**
   * With {@code repair} it mends what it can before reporting it, and refuses to start beside a
   * writer.
   */
  public static Coverage run(Volume volume, boolean repair, Consumer<Problem> report) {
    MetaEngine engine = volume.engine();
    volume.checkStore();
    if (repair) {
      requireNoWriters(engine);
    }
    var check =
        new Fsck(
            volume,
            problem -> {
              if (repair && !problem.repair().isEmpty()) {
                requireNoWriters(engine);
                engine.repair(problem.repair());
              }
              report.accept(problem);
            });
    long inodes = new TreeCheck(volume, check.report).run();
    var census = new SliceReferences(check.scanner, _ -> {});
    check.checkReferences(census);
    check.checkObjects(census);
    return new Coverage(inodes, census.size());
  }

  private static void requireNoWriters(MetaEngine engine) {
    long writers = engine.sessions().countLive();
    if (writers > 0) {
      throw new LarderException(
          Reason.NOT_PERMITTED,
          "a repair needs the volume to itself, but it has writable mounts: " + writers);
    }
  }

  /** Reports a counter of ids that would hand out an id that is already in use. */
  static void checkCounter(
      MetaScanner scanner, VolumeCounter counter, long highest, Consumer<Problem> report) {
    long stored = requireNonNull(scanner.counters(counter).get(counter));
    if (stored < highest) {
      report.accept(
          Problem.of(
              "the counter "
                  + scanner.nameOf(counter)
                  + " is "
                  + stored
                  + ", but "
                  + highest
                  + " is in use",
              new RecordWrite.SetCounter(counter, highest)));
    }
  }

  /** The stored count is one less than the number of references, and 0 if it is missing. */
  private void checkReferences(SliceReferences census) {
    var recorded = new LongTable(0);
    scanner.forEachReferenceCount(
        (slice, stored) -> {
          if (recorded.add(slice.id())) {
            compare(slice, Math.max(0, stored), census.references(slice.id()));
          }
        });
    census
        .all()
        .filter(slice -> !recorded.contains(slice.id()))
        .forEach(slice -> compare(slice, 1, census.references(slice.id())));
    checkCounter(
        scanner, VolumeCounter.SLICE, census.all().mapToLong(SliceRef::id).max().orElse(0), report);
  }

  private void compare(SliceRef slice, long stored, long counted) {
    if (stored != counted) {
      report.accept(
          Problem.of(
              "the reference count of slice "
                  + slice.id()
                  + " is "
                  + stored
                  + ", and should be "
                  + counted,
              new RecordWrite.SetReferences(slice, counted)));
    }
  }

  private void checkObjects(SliceReferences census) {
    VolumeSettings settings = volume.settings();
    int blockBytes = settings.blockBytes();
    var cut = new HashSet<SliceBlock>();
    volume
        .store()
        .list(
            settings.name() + "/chunks",
            object -> {
              SliceBlock.ofObject(object.key())
                  .ifPresent(
                      block -> {
                        if (settings.storesPlainBlocks()
                            && object.lengthBytes() != block.lengthBytes()) {
                          cut.add(block);
                        } else {
                          census.found(block, blockBytes);
                        }
                      });
              return true;
            });
    census
        .all()
        .filter(
            slice ->
                census.fileOf(slice.id()) != 0
                    && census.objectsFound(slice.id())
                        < Math.ceilDiv(slice.sizeBytes(), blockBytes))
        .forEach(
            slice ->
                SliceBlock.allOf(slice.id(), slice.sizeBytes(), blockBytes)
                    .forEach(
                        block ->
                            checkBlock(block, cut.contains(block), census.fileOf(slice.id()))));
  }

  /** Looks again at both sides, as the block may have been uploaded, or freed, since. */
  private void checkBlock(SliceBlock block, boolean isCut, long file) {
    String object = block.objectKey(volume.settings().name(), volume.settings().hashPrefix());
    if ((isCut || volume.store().probe(object).isEmpty()) && refersTo(file, block.sliceId())) {
      report.accept(
          Problem.of(
              new PathFinder(volume.metadata()).describe(file)
                  + " needs the object "
                  + object
                  + (isCut ? ", which has the wrong length" : ", which is missing")));
    }
  }

  private boolean refersTo(long file, long sliceId) {
    MetaReader metadata = volume.metadata();
    return metadata.find(file).stream()
        .flatMapToLong(node -> metadata.chunkIndexes(file, node.attributes().lengthBytes()))
        .anyMatch(
            index ->
                scanner.chunkRecords(file, index).stream()
                    .anyMatch(record -> record.id() == sliceId));
  }
}
