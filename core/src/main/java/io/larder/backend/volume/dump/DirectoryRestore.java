package io.larder.backend.volume.dump;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.claim.ClaimDirectories;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.backend.volume.tree.TreeRemoval;
import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.RenameMode;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;

/**
 * Restores one directory of a backup into a live volume.
 *
 * <p>The copy is built in a temporary directory at the top of the volume, out of a tenant's reach,
 * and the destination is touched only once it is complete. Each later step is a rename that can be
 * repeated, and the {@link RestoreRecord} says which step is next. Entries that are replaced wait
 * in the temporary directory until all restored ones are in place.
 */
public final class DirectoryRestore {
  private static final String TEMPORARY_PREFIX = ".larder-restore-";
  private static final Name REPLACED = Name.of("replaced");
  private static final String SUFFIX = ".restored";

  /**
   * What to restore.
   *
   * @param backup as {@link BackupStore#choose} takes it
   * @param source the directory's path in the backup
   * @param replaces whether the destination's entries are deleted; otherwise the restored ones go
   *     into a new subdirectory if it has any
   * @param claimTag if it is not empty, the owner tag that the destination must have
   * @param isSameClaim whether the source must have that tag too
   * @param id names the restore, so that it succeeds with no change if it is repeated; may be empty
   */
  public record Request(
      String backup,
      String source,
      String destination,
      boolean replaces,
      String claimTag,
      boolean isSameClaim,
      String id) {}

  private final Environment env;
  private final Volume volume;
  private final MetaReader metadata;
  private final Session session;
  private final TreeEditor editor;
  private final TreeRemoval removal;
  private final Request request;
  private final Consumer<String> progress;
  private final String id;
  private final Name temporaryName;

  private DirectoryRestore(
      Environment env,
      Volume volume,
      TreeRemoval removal,
      Request request,
      Consumer<String> progress) {
    this.env = env;
    this.volume = volume;
    this.metadata = volume.metadata();
    this.session = removal.session();
    this.editor = TreeEditor.of(volume, session);
    this.removal = removal;
    this.request = request;
    this.progress = progress;
    this.id = request.id().isEmpty() ? Hashing.shortName(Json.write(request), 8) : request.id();
    this.temporaryName = Name.of(TEMPORARY_PREFIX + Hashing.shortName(id, 8));
  }

  /** Runs or continues a restore. {@code progress} receives lines for the user. */
  public static RestoreRecord run(
      Environment env, Volume volume, Request request, Consumer<String> progress) {
    var result = new AtomicReference<RestoreRecord>();
    TreeRemoval.inSession(
        env,
        volume,
        "(restoring a directory)",
        removal -> result.set(new DirectoryRestore(env, volume, removal, request, progress).run()));
    return requireNonNull(result.get());
  }

  private RestoreRecord run() {
    Optional<RestoreRecord> earlier = RestoreRecord.find(volume.engine(), id);
    RestoreRecord state =
        earlier
            .filter(found -> found.phase() != RestoreRecord.Phase.STARTED)
            .orElseGet(() -> copy(earlier.map(RestoreRecord::encode).orElse("")));
    if (state.phase() == RestoreRecord.Phase.DONE) {
      progress.accept("This restore was done at " + state.time() + ", and is not repeated.");
      return state;
    }
    RestoreRecord.Placement placement = state.placement();
    if (placement == null) {
      throw LarderException.invalid("'" + id + "' is the id of a restore of the whole volume");
    }
    try {
      if (state.phase() == RestoreRecord.Phase.COPIED) {
        clear(state, placement);
        state = advance(state, RestoreRecord.Phase.CLEARED, List.of());
      }
      if (state.phase() == RestoreRecord.Phase.CLEARED) {
        state = advance(state, RestoreRecord.Phase.MOVED, moveIn(placement));
      }
    } catch (LarderException e) {
      throw new LarderException(
          e.reason(),
          "cannot move the files into '"
              + state.destination()
              + "': "
              + e.getMessage()
              + "; what is not there is in '/"
              + temporaryName
              + "', and the same restore continues if it is run again",
          e);
    }
    removal.remove(VolumeTree.ROOT, temporaryName);
    if (!request.id().isEmpty()) {
      return advance(state, RestoreRecord.Phase.DONE, List.of());
    }
    store(state.encode(), "");
    return state;
  }

  private RestoreRecord copy(String earlierRecord) {
    BackupStore backups = BackupStore.of(volume);
    BackupStore.Backup backup = backups.choose(request.backup());
    List<Name> source = RestoreDestination.namesOf(request.source());
    var destination = new RestoreDestination(env, volume, request, backup);
    progress.accept("Restoring " + RestoreDestination.shown(source) + " from " + backup.key());
    try (var file =
        new DumpFile(
            env, () -> backups.read(backup), () -> volume.encryption().stream().toList())) {
      var survey = new BlockSurvey(volume.settings());
      var planned = new RestoreTally(progress);
      var reader = new SubtreeReader(source, planned.counting(survey::add));
      file.read(reader);
      requireSource(reader, RestoreDestination.shown(source), backup);
      destination.requireRoom(planned.usage());
      survey.run(volume.store(), backup);

      // Each attempt has its own copy, so that one that is only thought to be dead spoils no other.
      String copy = Hashing.randomHex(8);
      String started =
          RestoreRecord.first(
                  RestoreRecord.Phase.STARTED,
                  backup.name(),
                  destination.finalPath(),
                  new RestoreRecord.Placement(copy, 0, ""),
                  RestoreRecord.Outcome.NONE,
                  env.now())
              .encode();
      store(earlierRecord, started);
      long temporary = createTemporary(started);
      RestoreRecord copied;
      try {
        RestoreRecord.Outcome outcome =
            build(
                file,
                source,
                survey,
                editor.ensureDirectory(temporary, Name.of(copy), 0700).inode(),
                destination);
        copied =
            RestoreRecord.first(
                RestoreRecord.Phase.COPIED,
                backup.name(),
                destination.finalPath(),
                destination.prepare(editor, copy),
                outcome,
                env.now());
      } catch (LarderException e) {
        if (!e.reason().isOutage()) {
          removal.remove(temporary, Name.of(copy));
          if (session.writer().replaceRestoreRecord(id, started, "")) {
            var _ = removal.removeIfEmpty(VolumeTree.ROOT, temporaryName);
          }
        }
        throw e;
      }
      store(started, copied.encode());
      return copied;
    }
  }

  private void requireSource(SubtreeReader reader, String source, BackupStore.Backup backup) {
    String uuid = reader.dumpedSettings().orElseThrow().uuid();
    if (!uuid.equals(volume.uuid())) {
      throw LarderException.invalid(
          "the backup is of the volume " + uuid + ", and not of " + volume.uuid());
    }
    DumpEntry top =
        reader
            .directory()
            .orElseThrow(
                () ->
                    LarderException.invalid(
                        "the backup " + backup.name() + " has no directory '" + source + "'"));
    if (request.isSameClaim()
        && top.xattr(ClaimDirectories.OWNER_TAG)
            .filter(tag -> Arrays.equals(tag, ClaimDirectories.encode(request.claimTag())))
            .isEmpty()) {
      throw LarderException.invalid(
          "the claim is newer than the backup "
              + backup.name()
              + ", in which '"
              + source
              + "' is another directory; to restore that one into the claim, name its path too");
    }
  }

  /**
   * Also removes the copies of attempts that were killed, which would count towards the volume's
   * capacity.
   */
  private long createTemporary(String started) {
    Attributes temporary = editor.ensureDirectory(VolumeTree.ROOT, temporaryName, 0700);
    if (temporary.type() != FileType.DIRECTORY || temporary.uid() != 0) {
      throw LarderException.invalid(
          "'/" + temporaryName + "' is in the way, and was not made by a restore");
    } else if (volume.settings().hasAcls()) {
      editor.tree().setAcl(null, temporary.inode(), true, Optional.empty(), false);
    }
    var leftovers = new ArrayList<Name>();
    metadata.forEachPage(
        temporary.inode(), page -> page.forEach(child -> leftovers.add(child.name())));
    requireRecord(started);
    leftovers.forEach(name -> removal.remove(temporary.inode(), name));
    return temporary.inode();
  }

  private RestoreRecord.Outcome build(
      DumpFile file,
      List<Name> source,
      BlockSurvey survey,
      long top,
      RestoreDestination destination) {
    var tally = new RestoreTally(progress);
    try (var builder = new TreeBuilder(env, volume, session, survey, tally, top)) {
      file.read(new SubtreeReader(source, builder));
      builder.finish(
          !destination.exists()
              && source.equals(RestoreDestination.namesOf(request.destination())));
    }
    RestoreRecord.Outcome outcome = tally.outcome();
    if (request.replaces() && destination.exists() && outcome.damagedFiles() > 0) {
      throw LarderException.invalid(
          "nothing was replaced, because "
              + outcome.damagedFiles()
              + " of the backup's files cannot be restored, as "
              + outcome.damage().getFirst()
              + "; without replacing, the others can be");
    }
    return outcome;
  }

  private long temporary() {
    return metadata
        .lookup(VolumeTree.ROOT, temporaryName)
        .orElseThrow(DirectoryRestore::copyIsGone)
        .inode();
  }

  private static LarderException copyIsGone() {
    return new LarderException(Reason.NO_SUCH_ENTRY, "the restored copy has been deleted");
  }

  private void clear(RestoreRecord state, RestoreRecord.Placement placement) {
    if (metadata.lookup(temporary(), Name.of(placement.copy())).isEmpty()) {
      throw copyIsGone();
    } else if (request.replaces() && placement.name().isEmpty()) {
      long replaced = editor.ensureDirectory(temporary(), REPLACED, 0700).inode();
      forEachName(
          placement.directory(),
          name -> {
            requireRecord(state.encode());
            // A running program may have made the name again since an earlier attempt.
            if (!move(placement.directory(), name, replaced, name)) {
              var _ = move(placement.directory(), name, replaced, Name.of(Hashing.randomHex(8)));
            }
          });
    }
  }

  /**
   * Returns notes for the user. It overwrites nothing that a running program has made meanwhile.
   */
  private List<String> moveIn(RestoreRecord.Placement placement) {
    long temporary = temporary();
    Name copy = Name.of(placement.copy());
    if (!placement.name().isEmpty()) {
      if (!move(temporary, copy, placement.directory(), Name.of(placement.name()))) {
        throw new LarderException(Reason.EXISTS, "that name has been taken meanwhile");
      }
      return List.of();
    }
    long from = metadata.lookup(temporary, copy).orElseThrow(DirectoryRestore::copyIsGone).inode();
    var renamed = new ArrayList<Name>();
    forEachName(
        from,
        name -> {
          if (!move(from, name, placement.directory(), name)) {
            if (!move(from, name, placement.directory(), withSuffix(name))) {
              throw new LarderException(
                  Reason.EXISTS, "the name '" + name + "' has been taken meanwhile");
            }
            renamed.add(name);
          }
        });
    return renamed.isEmpty()
        ? List.of()
        : List.of(
            "names such as '"
                + renamed.getFirst()
                + "' were taken meanwhile, so "
                + renamed.size()
                + " of the restored entries end in "
                + SUFFIX);
  }

  private static Name withSuffix(Name name) {
    byte[] suffix = SUFFIX.getBytes(UTF_8);
    int kept = Math.min(name.bytes().length, Name.MAX_BYTES - suffix.length);
    return new Name(
        ByteBuffer.allocate(kept + suffix.length).put(name.bytes(), 0, kept).put(suffix).array());
  }

  private void forEachName(long directory, Consumer<Name> action) {
    metadata.forEachPage(directory, page -> page.forEach(child -> action.accept(child.name())));
  }

  /** Returns false if the new name is taken. An entry that has gone already is no error. */
  private boolean move(long from, Name name, long to, Name newName) {
    try {
      editor.tree().rename(null, from, name, to, newName, RenameMode.NO_REPLACE);
    } catch (LarderException e) {
      if (e.reason() == Reason.EXISTS) {
        return false;
      } else if (e.reason() != Reason.NO_SUCH_NAME) {
        throw e;
      }
    }
    return true;
  }

  private RestoreRecord advance(
      RestoreRecord state, RestoreRecord.Phase reached, List<String> notes) {
    RestoreRecord next = state.next(reached, state.outcome().withNotes(notes), env.now());
    store(state.encode(), next.encode());
    return next;
  }

  private void store(String expected, String text) {
    if (!session.writer().replaceRestoreRecord(id, expected, text)) {
      throw overtaken();
    }
  }

  private void requireRecord(String expected) {
    if (!volume.engine().jobs().restoreRecord(id).equals(expected)) {
      throw overtaken();
    }
  }

  private static LarderException overtaken() {
    return new LarderException(Reason.BUSY, "another process is running the same restore");
  }
}
