package io.larder.backend.volume.claim;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.util.Optional;

/**
 * Creates, finds and deletes a volume's snapshots. A snapshot is a copy of a tree in which every
 * node is immutable. It is {@code /.larder-snapshots/TAG}, and counts only while it has its
 * manifest, which it gets with that name and loses at the start of its deletion. Every call can be
 * repeated after a crash.
 */
public final class Snapshots {
  private static final Name DIRECTORY = Name.of(VolumeTree.SNAPSHOTS);
  private static final Name MANIFEST = Name.of("trusted.larder.snapshot");
  private static final int VERSION = 1;

  /**
   * Describes a snapshot. It is stored as JSON, so its components keep their names.
   *
   * @param sourceId the caller's name for the source
   * @param sourcePath the source's path in the volume, by which access to the snapshot is decided
   * @param createdAt when the copy began, in ISO 8601
   * @param spaceBytes the smallest quota under which the snapshot can be restored
   */
  public record Manifest(
      int version, String sourceId, String sourcePath, String createdAt, long spaceBytes) {
    public Manifest {
      requireNonNull(sourceId);
      requireNonNull(sourcePath);
      requireNonNull(createdAt);
    }
  }

  /** A complete snapshot, and the source from which to restore it. */
  public record Snapshot(Manifest manifest, CopySource files) {}

  private final Environment env;
  private final Volume volume;
  private final MetaReader metadata;

  public Snapshots(Environment env, Volume volume) {
    this.env = env;
    this.volume = volume;
    this.metadata = volume.metadata();
  }

  /** Takes a snapshot. If one with this tag exists, returns it, whatever its source was. */
  public Snapshot create(String tag, CopySource source, String sourceId, String sourcePath) {
    Attributes directory =
        TreeEditor.withoutSession(volume).ensureDirectory(VolumeTree.ROOT, DIRECTORY, 0700);
    if (directory.type() != FileType.DIRECTORY) {
      throw new LarderException(
          Reason.NOT_A_DIRECTORY, "'/" + DIRECTORY + "' must be a directory, to hold snapshots");
    }
    String now = env.now().toString();
    placeOf(directory, tag)
        .ensure(
            new AtomicDirectory.Content(
                Optional.of(source),
                true,
                _ -> {},
                MANIFEST,
                spaceBytes ->
                    Json.write(new Manifest(VERSION, sourceId, sourcePath, now, spaceBytes))
                        .getBytes(UTF_8)));
    return find(tag)
        .orElseThrow(
            () -> new LarderException(Reason.NO_SUCH_ENTRY, "the snapshot is being deleted"));
  }

  /** Returns empty if the snapshot is missing, unfinished or being deleted. */
  public Optional<Snapshot> find(String tag) {
    return directory()
        .flatMap(directory -> metadata.lookup(directory.inode(), Name.of(tag)))
        .flatMap(top -> manifestOf(top.inode()).map(found -> snapshotOf(top.inode(), found)));
  }

  private Snapshot snapshotOf(long top, Manifest manifest) {
    return new Snapshot(manifest, new CopySource(top, () -> manifestOf(top).isPresent(), _ -> {}));
  }

  private Optional<Manifest> manifestOf(long top) {
    Optional<Manifest> manifest =
        metadata
            .xattr(top, MANIFEST)
            .map(
                text ->
                    Json.read(new String(text, UTF_8), Manifest.class, "the snapshot's manifest"));
    if (manifest.isPresent() && manifest.get().version() != VERSION) {
      throw LarderException.unsupported(
          "the snapshot has version %d, and this Larder knows only %d"
              .formatted(manifest.get().version(), VERSION));
    }
    return manifest;
  }

  /** Deletes a snapshot, complete or not. Blocks that nothing else refers to are freed. */
  public void delete(String tag) {
    directory().ifPresent(directory -> placeOf(directory, tag).discard());
  }

  /** Deletes what an interrupted attempt has left. */
  public void deleteUnfinished(String tag) {
    directory().ifPresent(directory -> placeOf(directory, tag).discardUnfinished());
  }

  private Optional<Attributes> directory() {
    return metadata.lookup(VolumeTree.ROOT, DIRECTORY);
  }

  private AtomicDirectory placeOf(Attributes directory, String tag) {
    return new AtomicDirectory(env, volume, directory.inode(), Name.of("." + tag), Name.of(tag));
  }
}
