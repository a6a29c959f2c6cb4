package io.larder.backend.memory;

import static io.larder.testkit.Await.await;
import static io.larder.vfs.model.FileLock.Type.READ;
import static io.larder.vfs.model.FileLock.Type.UNLOCK;
import static io.larder.vfs.model.FileLock.Type.WRITE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cache.Origin;
import io.larder.testkit.SeededBytes;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.LockOutcome;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import io.larder.vfs.model.XattrAction;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.InodeWatcher;
import io.larder.vfs.spi.LockTable;
import io.larder.vfs.spi.MetadataReader;
import io.larder.vfs.spi.MetadataWriter;
import io.larder.vfs.spi.SliceWriter;
import io.larder.vfs.spi.WritableBackend;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/**
 * The behaviour that the file system relies on in a back end. Both the real volume and the
 * in-memory fake must pass these tests.
 */
public abstract class BackendContract {
  protected static final int BLOCK_BYTES = 64 << 10;
  private static final Name A = Name.of("a");
  private static final Name B = Name.of("b");
  private static final Name C = Name.of("c");
  private static final Instant NOON = Instant.parse("2026-01-01T12:00:00Z");

  /** One mount's view of the volume. */
  public record Client(MetadataReader metadata, WritableBackend backend, Origin origin) {}

  private Client client;
  private MetadataReader metadata;
  private MetadataWriter tree;
  private SliceWriter slices;
  private LockTable locks;
  private long root;
  private long commits;

  /**
   * Returns a client with a new session. Each test must start with an empty volume that has no
   * trash.
   */
  protected abstract Client connect();

  @BeforeEach
  void connectFirstClient() {
    client = connect();
    metadata = client.metadata();
    tree = client.backend().tree();
    slices = client.backend().slices();
    locks = client.backend().locks();
    root = metadata.root();
  }

  private static NewNode node(FileType type) {
    return new NewNode(type, 0666, 022, 7, 8, 0, NewNode.NO_TARGET);
  }

  private long create(long directory, Name name, FileType type) {
    return tree.create(null, directory, name, node(type)).inode();
  }

  private Optional<Long> find(long directory, Name name) {
    return metadata.lookup(directory, name).map(Attributes::inode);
  }

  private static void assertRefused(Reason reason, Runnable call) {
    assertThatThrownBy(call::run)
        .isInstanceOfSatisfying(
            LarderException.class, e -> assertThat(e.reason()).isEqualTo(reason));
  }

  private UploadedSlice upload(long inode, long offset, byte[] bytes) {
    long slice = slices.newSlice();
    MemorySegment data = Arena.ofAuto().allocateFrom(ValueLayout.JAVA_BYTE, bytes);
    for (int at = 0; at < bytes.length; at += BLOCK_BYTES) {
      int length = Math.min(BLOCK_BYTES, bytes.length - at);
      var position = new SliceWriter.BlockPosition(slice, at / BLOCK_BYTES, inode, offset + at);
      assertThat(slices.store(position, data.asSlice(at, length)))
          .isEqualTo(slices.keyOf(slice, position.index(), length));
    }
    return new UploadedSlice(offset, slice, bytes.length);
  }

  private void commit(long inode, List<LockKind> held, UploadedSlice... written) {
    slices.commit(new RequestId("commits", ++commits), inode, List.of(written), NOON, held);
  }

  private void write(long inode, long offset, String text) {
    commit(inode, List.of(), upload(inode, offset, Name.of(text).bytes()));
  }

  private byte[] read(long inode) {
    ChunkLayout layout = metadata.layout(inode, 0);
    MemorySegment file = Arena.ofAuto().allocate(layout.attributes().lengthBytes());
    for (Extent extent : layout.extents()) {
      MemorySegment into = file.asSlice(extent.fileOffset(), extent.lengthBytes());
      client.origin().download(extent.block(), extent.blockOffset(), into);
    }
    return file.toArray(ValueLayout.JAVA_BYTE);
  }

  /** Returns the file's contents as text, with a dot for each zero byte. */
  private String text(long inode) {
    return new Name(read(inode)).toString().replace('\0', '.');
  }

  private void truncate(long inode, long length) {
    tree.setAttributes(
        null, inode, new AttributeChange(null, null, null, null, null, length), true);
  }

  @Test
  void aNewNodeHasItsOwnerItsMaskedModeAndItsParent() {
    Attributes file = tree.create(null, root, A, node(FileType.FILE));
    long directory = create(root, B, FileType.DIRECTORY);
    long link =
        tree.create(null, directory, C, new NewNode(FileType.SYMLINK, 0777, 0, 0, 0, 0, A)).inode();

    assertThat(List.of(file.mode(), file.uid(), file.gid(), file.links()))
        .containsExactly(0644, 7, 8, 1);
    assertThat(file.parent()).isEqualTo(root);
    assertThat(metadata.lookup(root, A)).contains(file);
    assertThat(metadata.attributes(root).links()).isEqualTo(3);
    assertThat(metadata.attributes(directory).links()).isEqualTo(2);
    assertThat(metadata.linkTarget(link)).isEqualTo(A.bytes());
    assertRefused(Reason.EXISTS, () -> create(root, A, FileType.DIRECTORY));
    assertRefused(Reason.NOT_A_DIRECTORY, () -> create(file.inode(), A, FileType.FILE));
  }

  @Test
  void aRepeatedRequestGetsItsFirstResultAndAnOlderOneIsRefused() {
    Attributes first = tree.create(new RequestId("slot", 5), root, A, node(FileType.FILE));
    tree.remove(null, root, A, false);

    assertThat(tree.create(new RequestId("slot", 5), root, A, node(FileType.FILE)))
        .isEqualTo(first);
    assertRefused(
        Reason.INTERRUPTED,
        () -> tree.create(new RequestId("slot", 4), root, A, node(FileType.FILE)));
    assertThat(find(root, A)).isEmpty();
  }

  @Test
  void aRefusedRequestMaySucceedWhenItIsRepeated() {
    var id = new RequestId("slot", 1);
    assertRefused(Reason.NO_SUCH_NAME, () -> tree.remove(id, root, A, false));
    create(root, A, FileType.FILE);

    assertThat(tree.remove(id, root, A, false)).hasSize(1);
  }

  @Test
  void aRepeatedCommitDoesNotOverwriteALaterWrite() {
    long file = create(root, A, FileType.FILE);
    List<UploadedSlice> old = List.of(upload(file, 0, Name.of("old").bytes()));
    slices.commit(new RequestId("slot", 1), file, old, NOON, List.of());
    write(file, 0, "new");
    slices.commit(new RequestId("slot", 1), file, old, NOON, List.of());

    assertThat(text(file)).isEqualTo("new");
  }

  @Test
  void slicesAreLaidOverEachOtherInOrderAndEachCommitIsANewVersion() {
    long file = create(root, A, FileType.FILE);
    byte[] under = SeededBytes.bytes(1, 2 * BLOCK_BYTES + 100);
    byte[] over = SeededBytes.bytes(2, 200);
    commit(file, List.of(), upload(file, 10, under));
    Attributes before = metadata.attributes(file);
    commit(
        file,
        List.of(),
        upload(file, BLOCK_BYTES, new byte[9]),
        upload(file, BLOCK_BYTES - 50, over));

    byte[] expected = new byte[10 + under.length];
    System.arraycopy(under, 0, expected, 10, under.length);
    System.arraycopy(over, 0, expected, BLOCK_BYTES - 50, over.length);
    assertThat(Arrays.mismatch(read(file), expected)).isEqualTo(-1);
    assertThat(before.modified()).isEqualTo(NOON);
    assertThat(metadata.attributes(file).modified()).isNotEqualTo(NOON);
  }

  @Test
  void eachChunkHasItsOwnExtents() {
    long file = create(root, A, FileType.FILE);
    write(file, ChunkLayout.CHUNK_BYTES + 5, "far");

    assertThat(metadata.layout(file, 0).extents()).isEmpty();
    assertThat(metadata.layout(file, 1).extents())
        .extracting(Extent::fileOffset)
        .containsExactly(ChunkLayout.CHUNK_BYTES + 5);
    assertThat(metadata.firstLayouts(List.of(file + 1000, file)))
        .containsExactly(metadata.layout(file, 0));
  }

  @Test
  void truncatedAndPunchedBytesNeverComeBack() {
    long file = create(root, A, FileType.FILE);
    write(file, 0, "abcdefgh");
    truncate(file, 6);
    truncate(file, 7);
    tree.allocate(null, file, new Allocation(1, 2, true, true));
    tree.allocate(null, file, new Allocation(0, 20, true, false));
    tree.allocate(null, file, new Allocation(5, 4, false, false));

    assertThat(text(file)).isEqualTo("a..def...");
    assertRefused(Reason.IS_A_DIRECTORY, () -> truncate(root, 0));
  }

  @Test
  void aCopyIncludesHolesStopsAtTheEndOfItsSourceAndOutlivesIt() {
    long from = create(root, A, FileType.FILE);
    long to = create(root, B, FileType.FILE);
    write(from, 2, "abc");
    write(to, 0, "123");

    assertThat(tree.copy(null, from, 1, to, 1, 100).bytes()).isEqualTo(4);
    assertThat(tree.copy(null, from, 5, to, 50, 100).bytes()).isZero();
    tree.remove(null, root, A, false);
    tree.discard(from);
    await()
        .untilAsserted(() -> assertRefused(Reason.NO_SUCH_ENTRY, () -> metadata.attributes(from)));
    assertThat(text(to)).isEqualTo("1.abc");
  }

  @Test
  void anUnlinkedFileAcceptsWritesUntilItsOwnSessionDiscardsIt() {
    long file = create(root, A, FileType.FILE);
    assertThat(tree.link(null, file, root, B).links()).isEqualTo(2);
    assertThat(tree.remove(null, root, A, false)).extracting(Attributes::links).containsExactly(1);
    assertThat(tree.unlinkedFiles()).isEmpty();
    tree.remove(null, root, B, false);
    write(file, 0, "kept");

    assertThat(text(file)).isEqualTo("kept");
    assertThat(tree.unlinkedFiles()).containsExactly(file);
    assertThat(connect().backend().tree().unlinkedFiles()).isEmpty();
    assertRefused(Reason.NO_SUCH_ENTRY, () -> tree.link(null, file, root, C));
    Extent extent = metadata.layout(file, 0).extents().getFirst();
    tree.discard(file);
    await()
        .untilAsserted(
            () ->
                assertRefused(
                    Reason.OBJECT_MISSING,
                    () -> client.origin().download(extent.block(), 0, Arena.ofAuto().allocate(4))));
    assertThat(tree.unlinkedFiles()).isEmpty();
    assertRefused(Reason.NO_SUCH_ENTRY, () -> write(file, 0, "late"));
  }

  @Test
  void aRemovalMustNameTheRightKindAndAnEmptyDirectory() {
    long directory = create(root, A, FileType.DIRECTORY);
    create(directory, B, FileType.FILE);

    assertRefused(Reason.IS_A_DIRECTORY, () -> tree.remove(null, root, A, false));
    assertRefused(Reason.NOT_EMPTY, () -> tree.remove(null, root, A, true));
    assertRefused(Reason.NOT_A_DIRECTORY, () -> tree.remove(null, directory, B, true));
    assertRefused(Reason.NOT_PERMITTED, () -> tree.link(null, directory, root, C));
    tree.remove(null, directory, B, false);
    tree.remove(null, root, A, true);
    assertThat(metadata.attributes(root).links()).isEqualTo(2);
    assertThat(find(directory, B)).isEmpty();
    assertRefused(Reason.NO_SUCH_ENTRY, () -> create(directory, B, FileType.FILE));
  }

  @Test
  void aRenameReplacesExchangesOrRefuses() {
    long file = create(root, A, FileType.FILE);
    long old = create(root, B, FileType.FILE);
    long directory = create(root, C, FileType.DIRECTORY);

    assertRefused(Reason.EXISTS, () -> tree.rename(null, root, A, root, B, RenameMode.NO_REPLACE));
    assertRefused(
        Reason.IS_A_DIRECTORY, () -> tree.rename(null, root, A, root, C, RenameMode.REPLACE));
    assertRefused(
        Reason.NOT_A_DIRECTORY, () -> tree.rename(null, root, C, root, A, RenameMode.REPLACE));
    assertRefused(
        Reason.INVALID_INPUT, () -> tree.rename(null, root, C, directory, A, RenameMode.REPLACE));
    assertRefused(
        Reason.NO_SUCH_NAME, () -> tree.rename(null, root, A, directory, A, RenameMode.EXCHANGE));
    assertThat(tree.rename(null, root, A, root, B, RenameMode.REPLACE))
        .extracting(Attributes::inode)
        .containsExactly(file, old);
    assertThat(tree.unlinkedFiles()).containsExactly(old);
    tree.rename(null, root, B, root, C, RenameMode.EXCHANGE);
    tree.rename(null, root, C, directory, A, RenameMode.NO_REPLACE);
    assertThat(find(root, B)).contains(directory);
    assertThat(metadata.lookup(directory, A).map(Attributes::parent)).contains(directory);
  }

  @Test
  void aRenameBetweenTwoNamesOfOneFileKeepsBoth() {
    long file = create(root, A, FileType.FILE);
    tree.link(null, file, root, B);
    tree.rename(null, root, A, root, B, RenameMode.REPLACE);

    assertThat(List.of(find(root, A), find(root, B))).containsOnly(Optional.of(file));
  }

  @Test
  void theCursorsOfAListingLeadToEveryName() {
    List<Name> names = IntStream.range(0, 20).mapToObj(number -> Name.of("f" + number)).toList();
    names.forEach(name -> create(root, name, FileType.FILE));

    var listed = new ArrayList<Name>();
    for (Optional<String> next = Optional.of(DirPage.START); next.isPresent(); ) {
      DirPage page = metadata.list(root, next.get());
      page.entries().forEach(entry -> listed.add(entry.name()));
      next = page.next();
    }
    assertThat(listed).hasSameElementsAs(names);
  }

  @Test
  void extendedAttributesFollowTheFlagsOfSetxattr() {
    long file = create(root, A, FileType.FILE);
    Name note = Name.of("user.note");

    assertRefused(
        Reason.NO_SUCH_XATTR,
        () -> tree.changeXattr(null, file, note, XattrAction.REPLACE, B.bytes(), false));
    tree.changeXattr(null, file, note, XattrAction.CREATE, B.bytes(), false);
    assertRefused(
        Reason.EXISTS,
        () -> tree.changeXattr(null, file, note, XattrAction.CREATE, C.bytes(), false));
    assertThat(metadata.xattr(file, note).orElseThrow()).isEqualTo(B.bytes());
    assertThat(metadata.xattrNames(file)).containsExactly(note);
    tree.changeXattr(null, file, note, XattrAction.REMOVE, new byte[0], false);
    assertThat(metadata.xattr(file, note)).isEmpty();
  }

  @Test
  void anFlockConflictsAcrossSessionsAndAFailedConversionReleasesIt() {
    long file = create(root, A, FileType.FILE);
    LockTable other = connect().backend().locks();

    assertThat(locks.flock(file, 1, READ, false)).isEqualTo(new LockOutcome(true, true));
    assertThat(other.flock(file, 1, READ, false)).isEqualTo(new LockOutcome(true, true));
    assertThat(locks.owners(file, LockKind.FLOCK)).containsExactly(1L);
    assertThat(locks.flock(file, 1, WRITE, true)).isEqualTo(new LockOutcome(false, false));
    assertThat(other.flock(file, 1, WRITE, true).granted()).isTrue();
    assertThat(locks.lockedFiles(LockKind.FLOCK)).isEmpty();
    assertThat(other.lockedFiles(LockKind.FLOCK)).containsExactly(file);
    assertThat(locks.lock(file, 1, new FileLock(WRITE, 0, 9, 1), false).granted()).isTrue();
  }

  @Test
  void rangeLocksSplitAndConflictOnlyWhereTheyOverlap() {
    long file = create(root, A, FileType.FILE);
    LockTable other = connect().backend().locks();
    locks.lock(file, 1, new FileLock(WRITE, 0, 9, 42), false);
    locks.lock(file, 1, new FileLock(UNLOCK, 3, 5, 42), true);

    assertThat(other.lock(file, 1, new FileLock(READ, 3, 5, 1), false).granted()).isTrue();
    assertThat(other.lock(file, 1, new FileLock(READ, 3, 6, 1), true))
        .isEqualTo(new LockOutcome(false, true));
    assertThat(other.findConflict(file, 1, new FileLock(READ, 7, 7, 1)))
        .contains(new FileLock(WRITE, 6, 9, 0));
    assertThat(locks.findConflict(file, 2, new FileLock(READ, 1, 1, 1)))
        .contains(new FileLock(WRITE, 0, 2, 42));
    assertThat(locks.lock(file, 1, FileLock.RELEASE_ALL, true))
        .isEqualTo(new LockOutcome(true, false));
  }

  @Test
  void aChangeThatReliesOnALostLockIsRefused() {
    long file = create(root, A, FileType.FILE);
    UploadedSlice written = upload(file, 0, B.bytes());

    assertRefused(Reason.LOCKS_LOST, () -> commit(file, List.of(LockKind.FLOCK), written));
    assertRefused(Reason.LOCKS_LOST, () -> locks.flock(file, 1, WRITE, true));
    assertThat(text(file)).isEmpty();
    locks.flock(file, 1, WRITE, false);
    commit(file, List.of(LockKind.FLOCK), written);
    assertThat(text(file)).isEqualTo("b");
  }

  @Test
  void aWatcherIsNotifiedOfAnotherClientsChanges() {
    long file = create(root, A, FileType.FILE);
    Set<Long> reported = ConcurrentHashMap.newKeySet();
    var isCurrent = new AtomicBoolean();
    Runnable stop =
        metadata.watch(
            new InodeWatcher() {
              @Override
              public void changed(List<Long> inodes) {
                reported.addAll(inodes);
              }

              @Override
              public void caughtUp(long nanos) {
                isCurrent.set(true);
              }

              @Override
              public void lostTrack() {}
            });
    await().until(isCurrent::get);
    connect().backend().tree().rename(null, root, A, root, B, RenameMode.REPLACE);
    await().until(() -> reported.containsAll(List.of(root, file)));
    stop.run();
  }
}
