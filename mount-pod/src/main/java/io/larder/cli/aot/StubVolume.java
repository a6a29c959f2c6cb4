package io.larder.cli.aot;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.base.Sensitive;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The contents of the {@link StubRedis}: a volume and its cache group. For each Lua script that the
 * {@link TrainingWorkload} causes, it has an imitation that gives a reply of the same form. The
 * imitations check nothing, and files have only one chunk.
 */
final class StubVolume {
  static final String REPLICATION_ID = "history";

  private static final String META = "/io/larder/backend/volume/meta/redis/";
  private static final String GROUP = "/io/larder/coordination/redis/";
  private static final String GENERATION = "0123456789abcdef";
  private static final List<String> INCARNATION = List.of("fedcba9876543210", REPLICATION_ID);
  private static final String SECRET = "0123456789abcdef0123456789abcdef";
  private static final int BLOCK_BYTES = 4 << 20;

  /** The number of arguments that {@code lib/begin.lua} takes before those of a change. */
  private static final int COMMON_ARGUMENTS = 10;

  /** The imitation of a Lua script. */
  interface Script {
    Object run(List<String> keys, List<String> arguments);
  }

  private final VolumeSettings settings;
  private final Map<Long, InodeRecord> inodes = new HashMap<>();
  private final Map<Long, Map<String, Long>> directories = new HashMap<>();
  private final Map<Long, List<String>> slices = new HashMap<>();
  private final Map<String, String> members = new HashMap<>();
  private final Map<String, Script> scripts = new HashMap<>();
  private long lastId = VolumeTree.ROOT;

  StubVolume(String bucketAddress) {
    var key = new Sensitive(StubBucket.KEY);
    settings =
        VolumeSettings.create(
            new VolumeSettings.Choices(
                "training-run",
                "s3",
                "http://" + bucketAddress + "/bucket",
                key,
                key,
                /* sessionToken= */ Sensitive.NONE,
                /* storageClass= */ "",
                BLOCK_BYTES,
                "none",
                /* hashPrefix= */ false,
                /* trashDays= */ 0,
                /* capacityBytes= */ 0,
                /* inodes= */ 0,
                /* shards= */ 0,
                /* acls= */ false,
                Sensitive.NONE,
                VolumeSettings.AES));
    store(VolumeTree.ROOT, FileType.DIRECTORY, 1, 0, VolumeTree.ROOT);

    scripts.put("/io/larder/redis/requirements.lua", (_, _) -> 1);
    scripts.put(META + "incarnation.lua", (_, _) -> List.of(GENERATION, INCARNATION, List.of()));
    scripts.put(META + "reserve.lua", (_, arguments) -> reserve(number(arguments, 1)));
    scripts.put(META + "lookup.lua", (keys, name) -> lookup(keys.getFirst(), name.getFirst()));
    scripts.put(META + "chunks.lua", (keys, _) -> chunks(keys));
    imitateChange("heartbeat", _ -> List.of(1, List.of()));
    imitateChange("create", this::create);
    imitateChange("commit", this::commit);
    imitateChange("rename", this::rename);
    imitateChange("remove", this::remove);
    imitateChange("setattr", arguments -> withNoSlicesFreed(number(arguments, 0)));
    imitateChange("discard", _ -> List.of());
    scripts.put(GROUP + "announce.lua", (_, arguments) -> announce(arguments));
    scripts.put(GROUP + "membership.lua", (_, _) -> membership());
    scripts.put(GROUP + "access-stats-add.lua", (_, _) -> 1);
    scripts.put(GROUP + "complain.lua", (_, _) -> 1);
  }

  private void imitateChange(String name, Function<List<String>, Object> change) {
    scripts.put(
        META + name + ".lua",
        (_, arguments) -> change.apply(arguments.subList(COMMON_ARGUMENTS, arguments.size())));
  }

  VolumeSettings settings() {
    return settings;
  }

  /** Returns the imitations by the resource name of their script. */
  Map<String, Script> scripts() {
    return scripts;
  }

  @Nullable String get(String key) {
    if (key.equals("setting")) {
      return settings.toJson();
    } else if (key.equals("larder:v1:generation")) {
      return GENERATION;
    }
    InodeRecord inode = key.startsWith("i") ? inodes.get(numberInKey(key)) : null;
    return inode == null ? null : text(inode.encode());
  }

  /** Returns the names and the entries of the directory with this key, in turns. */
  List<String> entries(String key) {
    return namesIn(numberInKey(key)).entrySet().stream()
        .flatMap(child -> Stream.of(child.getKey(), text(inode(child.getValue()).entry())))
        .toList();
  }

  private Object reserve(long count) {
    lastId += count;
    return List.of(GENERATION, INCARNATION, Long.toString(lastId));
  }

  private Object lookup(String directoryKey, String name) {
    Long child = namesIn(numberInKey(directoryKey)).get(name);
    return child == null
        ? List.of(GENERATION)
        : List.of(GENERATION, text(inode(child).entry()), text(inode(child).encode()));
  }

  private Object chunks(List<String> keys) {
    var reply = new ArrayList<@Nullable Object>(List.of(GENERATION, INCARNATION));
    for (int at = 2; at < keys.size(); at += 2) {
      reply.add(get(keys.get(at)));
      reply.add(List.copyOf(slices.getOrDefault(numberInKey(keys.get(at)), List.of())));
    }
    return reply;
  }

  private Object create(List<String> arguments) {
    long directory = number(arguments, 0);
    long inode = number(arguments, 2);
    boolean isFile = number(arguments, 3) == InodeRecord.numberOf(FileType.FILE);
    store(inode, isFile ? FileType.FILE : FileType.DIRECTORY, 1, 0, directory);
    namesIn(directory).put(arguments.get(1), inode);
    return List.of(node(directory), node(inode));
  }

  private Object commit(List<String> arguments) {
    long inode = number(arguments, 0);
    Attributes file = inode(inode).attributes();
    long lengthBytes = file.lengthBytes();
    for (int at = 4; at < arguments.size(); at += 2) {
      Slice slice = Slice.decode(inode, arguments.get(at).getBytes(ISO_8859_1));
      lengthBytes = Math.max(lengthBytes, slice.position() + slice.length());
      slices.computeIfAbsent(inode, _ -> new ArrayList<>()).add(arguments.get(at));
    }
    store(inode, FileType.FILE, 1, lengthBytes, file.parent());
    return List.of(node(inode), List.of(), List.of(List.of(inode, "0", 1)));
  }

  private Object rename(List<String> arguments) {
    long from = number(arguments, 0);
    long to = number(arguments, 2);
    long inode = requireNonNull(namesIn(from).remove(arguments.get(1)));
    namesIn(to).put(arguments.get(3), inode);
    return List.of(node(from), node(to), node(inode));
  }

  private Object remove(List<String> arguments) {
    long directory = number(arguments, 0);
    long inode = requireNonNull(namesIn(directory).remove(arguments.get(1)));
    store(inode, FileType.FILE, 0, 0, directory);
    return List.of(node(directory), node(inode));
  }

  private Object withNoSlicesFreed(long inode) {
    return List.of(node(inode), List.of(), List.of());
  }

  private Object announce(List<String> arguments) {
    members.put(arguments.get(2), arguments.get(4));
    return SECRET;
  }

  private Object membership() {
    List<?> states =
        members.entrySet().stream()
            .map(member -> List.of(member.getKey(), member.getValue(), 0, 0, 0))
            .toList();
    return Arrays.asList(members.isEmpty() ? null : SECRET, 0, "", 1, states);
  }

  private void store(long inode, FileType type, int links, long lengthBytes, long parent) {
    Instant now = Instant.now();
    var attributes =
        new Attributes(inode, type, 0755, 0, 0, now, now, now, links, lengthBytes, 0, parent);
    inodes.put(inode, new InodeRecord(attributes, 0, 0, 0, 0));
  }

  private InodeRecord inode(long inode) {
    return requireNonNull(inodes.get(inode));
  }

  /** Returns an inode as a change's result has it. */
  private List<Object> node(long inode) {
    return List.of(inode, text(inode(inode).encode()));
  }

  private Map<String, Long> namesIn(long directory) {
    return directories.computeIfAbsent(directory, _ -> new LinkedHashMap<>());
  }

  private static long number(List<String> arguments, int index) {
    return Long.parseLong(arguments.get(index));
  }

  private static long numberInKey(String key) {
    return Long.parseLong(key.substring(1));
  }

  private static String text(byte[] bytes) {
    return new String(bytes, ISO_8859_1);
  }
}
