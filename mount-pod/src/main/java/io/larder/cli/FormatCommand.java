package io.larder.cli;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.config.Access;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Units;
import io.larder.meta.Redis;
import io.larder.meta.VolumeSettings;
import io.larder.volume.Volume;
import io.larder.volume.VolumeFormatter;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

@CommandLine.Command(
    name = "format",
    description = "Make a new volume in an empty Redis database.",
    customSynopsis = "larder format [OPTIONS] --bucket=URL META-URL NAME",
    modelTransformer = FormatCommand.Declared.class)
final class FormatCommand implements Runnable {
  private static final Option<Long> BLOCK_SIZE =
      new Option<>(
              "block-size",
              "SIZE",
              "4M",
              "The size of objects; a bare number is KiB.",
              text -> Units.parseSize(text, Units.KIB))
          .require(
              bytes ->
                  Long.bitCount(bytes) == 1 && bytes >= 64 * Units.KIB && bytes <= 16 * Units.MIB,
              "is not a power of two from 64K to 16M");
  private static final Option<String> COMPRESS =
      new Option<>(
              "compress",
              "CODEC",
              "none",
              "none, lz4 or zstd.",
              text -> text.strip().toLowerCase(Locale.ROOT))
          .require(List.of("none", "lz4", "zstd")::contains, "is not none, lz4 or zstd");
  private static final Option<Boolean> HASH_PREFIX =
      Option.flag("hash-prefix", "Spread object keys over 256 prefixes.");
  private static final Option<Integer> TRASH_DAYS =
      Option.integer(
          "trash-days", 1, 0, 100_000, "How long deleted files are kept; 0 for no trash.");
  private static final Option<Long> CAPACITY =
      new Option<>(
          "capacity",
          "SIZE",
          "0",
          "A limit on the data; a bare number is GiB, and 0 is none.",
          text -> Units.parseSize(text, Units.GIB));
  private static final Option<Long> INODES =
      new Option<>(
          "inodes",
          "N",
          "0",
          "A limit on the number of files; 0 is none.",
          text -> Option.parseWhole(text, 0, 1L << 53));
  private static final List<Option<?>> OPTIONS =
      List.of(BLOCK_SIZE, COMPRESS, HASH_PREFIX, TRASH_DAYS, CAPACITY, INODES);

  @CommandLine.Spec private @Nullable CommandSpec spec;
  @CommandLine.Mixin private AccessFlags accessFlags = new AccessFlags();

  @CommandLine.Parameters(
      arity = "1..2",
      paramLabel = "META-URL NAME",
      hideParamSyntax = true,
      description = "As in redis://HOST:6379/1 data.")
  private List<String> arguments = new ArrayList<>();

  @Override
  public void run() {
    Options options = Flags.read(requireNonNull(spec), OPTIONS);
    Access access = accessFlags.resolveBefore(arguments, "NAME");
    if (access.bucket().isEmpty()) {
      throw LarderException.invalid(
          "--bucket is missing, as in http://HOST:PORT/BUCKET or /a/directory");
    }
    String storage = access.storage().toLowerCase(Locale.ROOT);
    String bucket = access.bucket();
    if (storage.isEmpty()) {
      storage = bucket.startsWith("/") ? "file" : "s3";
      bucket = storage.equals("file") && !bucket.endsWith("/") ? bucket + "/" : bucket;
    }
    if (storage.equals("file") && bucket.matches(".*/https?:/.*")) {
      throw LarderException.invalid("--bucket is a URL, but --storage is file");
    }
    // JuiceFS would take "s3" for the host of s3://BUCKET.
    bucket = bucket.replaceFirst("^s3://([^/]+)/?$", "https://$1.s3.amazonaws.com");
    var choices =
        new VolumeSettings.Choices(
            arguments.getLast(),
            storage,
            bucket,
            access.accessKey(),
            access.secretKey(),
            options.get(BLOCK_SIZE).intValue(),
            options.get(COMPRESS),
            options.get(HASH_PREFIX),
            options.get(TRASH_DAYS),
            options.get(CAPACITY),
            options.get(INODES));
    try (Redis redis = Volume.connect(access)) {
      VolumeFormatter.Result result = VolumeFormatter.format(redis, choices, Instant.now());
      System.out.println(
          "The volume '"
              + result.settings().name()
              + "' at "
              + redis.url()
              + (result.created() ? " is ready" : " exists already, and was left as it is")
              + "; its UUID is "
              + result.settings().uuid()
              + ".");
    }
  }

  static final class Declared implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, OPTIONS);
    }
  }
}
