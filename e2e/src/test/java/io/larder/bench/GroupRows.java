package io.larder.bench;

import io.larder.bench.BenchFixture.Flags;
import io.larder.bench.Comparison.Figures;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.Machine;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.function.Function;
import java.util.function.ToDoubleFunction;

/** The benchmark's rows for the clients of a cache group. JuiceFS has no cache groups. */
record GroupRows(BenchFixture fixture) {
  private static final int STREAM_WARMUP_ROUNDS = 4;
  private static final int CHECKPOINT_FILES = 8;
  private static final int CHECKPOINT_FILE_MIB = 32;

  /** JuiceFS may upload as many blocks at once as Larder's profile allows. */
  private static final Flags CHECKPOINT =
      new Flags(List.of("--profile=checkpoint"), List.of("--max-uploads=64"));

  /** Three cache servers, whose caches are all under one directory. */
  private record Group(String name, Path caches, Processes members) implements AutoCloseable {
    /** Each group needs a name of its own, because members that have stopped keep their shares. */
    static Group start(BenchFixture fixture, String name, Object... flags) {
      Path caches = Machine.scratch("caches");
      List<Daemon> members =
          Larder.inParallel(
              List.of("1", "2", "3"),
              member ->
                  Larder.cacheServer(
                      fixture.volume,
                      "--cache-group=" + name,
                      "--cache-dir=" + caches.resolve(member),
                      "--backup-meta=0",
                      flags));
      return new Group(name, caches, new Processes(members));
    }

    List<String> clientFlags(Product product) {
      return product == Product.LARDER
          ? List.of("--cache-group=" + name, "--no-sharing")
          : List.of();
    }

    @Override
    public void close() {
      members.daemons().forEach(Daemon::kill);
      Command.of("rm", "-rf", caches).output();
    }
  }

  void stream(Results results) {
    Figures figures =
        readWarmGroup(
            Data.STREAM,
            STREAM_WARMUP_ROUNDS,
            target -> LoadRun.on("files", 1, fixture.files(Data.STREAM, target)),
            LoadRun::megabytesPerSecond);
    results.add("Stream from a group of 3, against JuiceFS's local cache", "MB/s", figures, 0);
    results.add("The members' processor time for that", "s/GB", figures.ofLarder(), 1);
  }

  void smallFiles(Results results) {
    Figures figures =
        readWarmGroup(
            Data.SMALL,
            0,
            target -> {
              target.awaitKernelCacheExpiry();
              return SmallFileRows.epoch(fixture, target, SmallFileRows.READERS);
            },
            load -> load.piecesPerSecond(Data.SMALL_BYTES));
    results.add("Small files likewise", "files/s", figures, 0);
  }

  /** Measures the load's rate, and the members' CPU seconds for each GB. */
  private Figures readWarmGroup(
      Data data,
      int warmupRounds,
      Function<Target, LoadRun> reader,
      ToDoubleFunction<LoadRun> rate) {
    fixture.ensureWritten(data);
    String path = data.directory(Path.of("/")).toString();
    try (Group group = Group.start(fixture, path.substring(1))) {
      Larder.warmGroup(fixture.volume, "--cache-group=" + group.name(), path).output();
      Function<Product, Path> cacheOf =
          product ->
              product == Product.LARDER ? group.caches() : fixture.warmCache(product, data, false);
      return new Comparison(
              fixture.plan,
              fixture.plan.mountsAndDisk(),
              product ->
                  product == Product.LARDER
                      ? fixture.mountWithEmptyCache(
                          product, fixture.volume, group.clientFlags(product), "--cache-size=0")
                      : fixture.mount(product, fixture.volume, cacheOf.apply(product)),
              target -> {
                double cpu = group.members().cpuSeconds();
                LoadRun load =
                    fixture.runWithoutStore(
                        () -> target.runThroughServer(() -> reader.apply(target)));
                return List.of(
                    rate.applyAsDouble(load),
                    (group.members().cpuSeconds() - cpu) / load.gigabytes());
              })
          .beforeEachRun(
              product -> {
                Medium.MEMORY.place(cacheOf.apply(product));
                group.members().awaitIdle();
              })
          .betweenRuns(target -> target.dropPages(fixture.files(data, target)))
          .inNewAndSteadyMounts(warmupRounds);
    }
  }

  /** Saves a checkpoint on one client, and loads it on another as soon as it has been saved. */
  void checkpoint(Results results) {
    try (DelayProxy store = fixture.delayedStore();
        Group group = Group.start(fixture, "checkpoints", "--bucket", store.url())) {
      Function<Product, Target> client =
          product ->
              fixture.mountWithEmptyCache(
                  product,
                  fixture.volume,
                  "--bucket",
                  store.url(),
                  CHECKPOINT.of(product),
                  group.clientFlags(product));
      var loaders = new HashMap<Target, Target>();
      Figures figures =
          new Comparison(
                  fixture.plan,
                  fixture.plan.mountsAndDisk(),
                  product -> {
                    List<Target> clients = Larder.inParallel(List.of(product, product), client);
                    loaders.put(clients.getFirst(), clients.getLast());
                    return clients.getFirst().atClose(clients.getLast()::close);
                  },
                  saver -> saveAndLoad(saver, loaders.get(saver)))
              .beforeEachRun(_ -> group.members().awaitIdle())
              .betweenRuns(saver -> loaders.get(saver).processes().awaitIdle())
              .inNewAndSteadyMounts(0);
      results.add("A checkpoint of 8 files saved at once, S3 20 ms away", "MB/s", figures, 0);
      results.add("That checkpoint, loaded on another client", "MB/s", figures, 1);
    }
  }

  private List<Double> saveAndLoad(Target saver, Target loader) {
    List<Path> files = WriteRows.newFiles(saver, CHECKPOINT_FILES);
    List<Path> sameFiles =
        files.stream().map(file -> loader.root().resolve(saver.root().relativize(file))).toList();
    LoadRun save =
        LoadRun.on("save", CHECKPOINT_FILES, files, fixture.plan.scaled(CHECKPOINT_FILE_MIB));
    LoadRun load = loader.runThroughServer(() -> LoadRun.on("files", CHECKPOINT_FILES, sameFiles));
    LoadRun.require(
        load.bytes() == save.bytes(), "the other client saw only part of the checkpoint");
    return List.of(save.megabytesPerSecond(), load.megabytesPerSecond());
  }
}
