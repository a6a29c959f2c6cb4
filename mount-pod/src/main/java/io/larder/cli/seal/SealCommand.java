package io.larder.cli.seal;

import static java.util.Objects.requireNonNull;

import io.larder.backend.bucket.Bucket;
import io.larder.backend.bucket.BucketObjects;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.seal.SealProgress;
import io.larder.backend.volume.seal.SealedImages;
import io.larder.backend.volume.seal.Sealer;
import io.larder.backend.volume.seal.source.BucketSource;
import io.larder.backend.volume.seal.source.LocalSource;
import io.larder.backend.volume.seal.source.SealSource;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.cli.flags.AccessFlags;
import io.larder.cli.flags.Flags;
import io.larder.cli.flags.VolumeArguments;
import io.larder.cli.output.ProgressLine;
import io.larder.config.Access;
import io.larder.config.BucketUrl;
import io.larder.config.Credentials;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.output.Table;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;

/** {@code larder seal}: packs a directory into an immutable image. */
@CommandLine.Command(
    name = "seal",
    description =
        "Pack a data set into one immutable image, which is quick to read. A seal that was"
            + " interrupted resumes.",
    customSynopsis = "larder seal [--base=IMAGE] [OPTIONS] META-URL SOURCE IMAGE",
    modelTransformer = SealCommand.Declared.class)
public final class SealCommand implements Runnable {
  private static final String LOCAL_SCHEME = "file://";

  @CommandLine.Spec private @Nullable CommandSpec spec;

  @CommandLine.Option(
      names = "--base",
      paramLabel = "IMAGE",
      description = "An earlier version, with which the image shares all data that is the same.")
  private String base = "";

  @CommandLine.Option(names = "--json", description = "Print JSON.")
  private boolean json;

  @CommandLine.Option(
      names = "--no-follow",
      description = "Fail if the path of a SOURCE in the volume leads through a symbolic link.")
  private boolean refusesLinks;

  @CommandLine.Option(
      names = "--endpoint",
      paramLabel = "URL",
      description =
          "Where a source's bucket is. For S3, AWS_ENDPOINT_URL counts too. Its credentials come"
              + " from its cloud's variables or files.")
  private String endpoint = "";

  @CommandLine.Option(
      names = "--anonymous",
      description = "The source's bucket is public, and needs no keys.")
  private boolean isAnonymous;

  @CommandLine.Mixin private AccessFlags accessFlags = new AccessFlags();

  @CommandLine.Parameters(
      arity = "1..*",
      paramLabel = "META-URL SOURCE IMAGE",
      hideParamSyntax = true,
      description =
          "SOURCE is a directory of the volume, file:///A/LOCAL/DIRECTORY or a bucket's prefix, as"
              + " in s3://BUCKET/PREFIX. IMAGE is a new path in the volume.")
  private List<String> arguments = new ArrayList<>();

  /** What {@code --json} prints. */
  private record Result(ImageRow image, long uploadedBytes, long sharedBytes, long resumedBytes) {}

  @Override
  public void run() {
    Options options = Flags.read(requireNonNull(spec), Sealer.OPTIONS);
    if (arguments.size() > 3) {
      throw LarderException.invalid("there are too many arguments; see 'larder seal --help'");
    } else if (arguments.size() < (accessFlags.hasSecretDirectory() ? 2 : 3)) {
      throw LarderException.invalid("META-URL, SOURCE and IMAGE are all needed");
    } else if (arguments.getLast().contains("://")) {
      throw LarderException.invalid("IMAGE is a path in the volume, as in /datasets/x-v1");
    }
    String source = arguments.get(arguments.size() - 2);
    Access access = accessFlags.resolve(arguments.size() == 3 ? arguments.getFirst() : "");
    try (Volume volume = Volume.open(Environment.SYSTEM, access, options);
        Bucket bucket = BucketUrl.isBucketUrl(source) ? openBucket(source, options) : null) {
      var sealer = new Sealer(Environment.SYSTEM, volume, options, temporaryDirectory());
      SealSource tree =
          bucket == null
              ? directoryAt(source, sealer)
              : new BucketSource(
                  Environment.SYSTEM, new BucketObjects(bucket, Settings.retryPolicy(options)));
      SealProgress progress = sealer.progress();
      SealedImages.Image image;
      try (var _ = new ProgressLine(() -> describe(progress))) {
        image = sealer.seal(tree, arguments.getLast(), base);
      }
      VolumeArguments.show(
          new Result(
              ImageRow.of(image),
              progress.uploadedBytes(),
              progress.sharedBytes(),
              progress.resumedBytes()),
          SealCommand::print,
          json);
    }
  }

  private static Path temporaryDirectory() {
    String chosen = System.getenv().getOrDefault("TMPDIR", "");
    return Path.of(chosen.isEmpty() ? System.getProperty("java.io.tmpdir") : chosen);
  }

  private Bucket openBucket(String url, Options options) {
    var values = new HashMap<>(Map.of("source", url));
    values.put("endpoint", endpoint.isEmpty() ? Bucket.ambientEndpoint(url) : endpoint);
    if (isAnonymous) {
      values.put("access-key", Access.ANONYMOUS);
    }
    Environment env = Environment.SYSTEM;
    var bucket =
        new Bucket(
            env, new Credentials(env, Access.of(values, false)), options, new BackendHealth(env));
    bucket.checkStore();
    return bucket;
  }

  private SealSource directoryAt(String source, Sealer sealer) {
    if (isAnonymous || !endpoint.isEmpty()) {
      throw LarderException.invalid("--endpoint and --anonymous go with an s3:// source");
    } else if (source.regionMatches(true, 0, LOCAL_SCHEME, 0, LOCAL_SCHEME.length())) {
      return new LocalSource(Environment.SYSTEM, localPath(source));
    } else if (source.contains("://")) {
      throw LarderException.invalid(
          "SOURCE is a directory of the volume, or a URL that begins with file://, s3://, gs:// or"
              + " az://");
    }
    try {
      return sealer.directory(source, !refusesLinks);
    } catch (LarderException e) {
      if (e.reason() != Reason.NO_SUCH_ENTRY || !Files.isDirectory(Path.of(source))) {
        throw e;
      }
      throw new LarderException(
          e.reason(),
          e.getMessage()
              + "; for this host's directory, write "
              + LOCAL_SCHEME
              + Path.of(source).toAbsolutePath().normalize());
    }
  }

  /** People write the path as it is, and programs write it with percent-encoding. */
  private static Path localPath(String url) {
    Path literal = Path.of(url.substring(LOCAL_SCHEME.length()));
    try {
      return Files.exists(literal) ? literal : Path.of(URI.create(url));
    } catch (IllegalArgumentException e) {
      return literal;
    }
  }

  private static ProgressLine.State describe(SealProgress progress) {
    return switch (progress.phase()) {
      case LISTING ->
          ProgressLine.State.of(
              "Listing: " + Table.count((double) progress.entries()) + " entries");
      case WRITING -> ProgressLine.State.of("Sealing", progress.doneBytes(), progress.totalBytes());
      case CHECKING ->
          ProgressLine.State.of("Checking the image, and that the source has not changed");
    };
  }

  private static void print(Result result) {
    ImageRow image = result.image();
    System.out.printf(
        "Sealed %s %s (%s) as %s. Uploaded %s, and shared %s%s.%n%s%n",
        Table.count((double) image.files()),
        image.files() == 1 ? "file" : "files",
        Units.formatSize(image.bytes()),
        image.path(),
        Units.formatSize(result.uploadedBytes()),
        Units.formatSize(result.sharedBytes()),
        result.resumedBytes() == 0
            ? ""
            : "; an earlier attempt had written " + Units.formatSize(result.resumedBytes()),
        image.digest());
  }

  static final class Declared implements CommandLine.IModelTransformer {
    @Override
    public CommandSpec transform(CommandSpec command) {
      return Flags.declare(command, Sealer.OPTIONS);
    }
  }
}
