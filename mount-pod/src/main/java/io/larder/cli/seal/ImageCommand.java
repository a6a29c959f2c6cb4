package io.larder.cli.seal;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.seal.ImageVerifier;
import io.larder.backend.volume.seal.SealedImages;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.AccessFlags;
import io.larder.cli.flags.VolumeArguments;
import io.larder.cli.output.ProgressLine;
import io.larder.config.Units;
import io.larder.output.Table;
import io.larder.output.Terminal;
import io.larder.sealed.ImageManifest;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import picocli.CommandLine;

/** {@code larder image} and its subcommands. */
@CommandLine.Command(
    name = "image",
    description = "List, verify or delete the images of sealed data sets.",
    synopsisSubcommandLabel = "list|verify|delete",
    subcommands = {
      ImageCommand.ListAll.class,
      ImageCommand.Verify.class,
      ImageCommand.Delete.class
    })
public final class ImageCommand {
  private static final String ARGUMENTS = "META-URL IMAGE";
  private static final String ARGUMENTS_HELP = "As in redis://HOST:6379/1 /datasets/x-v1.";

  /** The length of "sha256:" and as many digits as a person needs to tell images apart. */
  private static final int SHORT_DIGEST_CHARS = 23;

  private ImageCommand() {}

  private static SealedImages imagesOf(Volume volume) {
    return new SealedImages(Environment.SYSTEM, volume, VolumeArguments.FAIL_FAST);
  }

  private static Volume open(AccessFlags flags, List<String> arguments) {
    return Volume.open(
        Environment.SYSTEM, flags.resolveBefore(arguments, "IMAGE"), VolumeArguments.FAIL_FAST);
  }

  @CommandLine.Command(name = "list", description = "Show all images of a volume.")
  static final class ListAll implements Runnable {
    @CommandLine.Mixin private VolumeArguments arguments = new VolumeArguments();

    @Override
    public void run() {
      try (Volume volume = arguments.open()) {
        arguments.show(imagesOf(volume).list().stream().map(ImageRow::of).toList(), ListAll::print);
      }
    }

    private static void print(List<ImageRow> images) {
      var table = new Table("IMAGE", ">FILES", ">SIZE", "SEALED", "DIGEST", "SOURCE", "BASE");
      for (ImageRow image : images) {
        table.add(
            image.path(),
            Table.count((double) image.files()),
            Units.formatSize(image.bytes()),
            image.sealedAt(),
            image.digest().substring(0, Math.min(image.digest().length(), SHORT_DIGEST_CHARS)),
            image.source(),
            image.base().isEmpty() ? "-" : image.base());
      }
      table.lines(Terminal.of(Terminal.OUTPUT)).forEach(System.out::println);
    }
  }

  @CommandLine.Command(
      name = "verify",
      description = "Read a whole image from the bucket, and compare it with its digest.")
  static final class Verify implements Runnable {
    @CommandLine.Option(names = "--json", description = "Print JSON.")
    private boolean json;

    @CommandLine.Mixin private AccessFlags accessFlags = new AccessFlags();

    @CommandLine.Parameters(
        arity = "1..2",
        paramLabel = ARGUMENTS,
        hideParamSyntax = true,
        description = ARGUMENTS_HELP)
    private List<String> arguments = new ArrayList<>();

    /** What {@code --json} prints. */
    private record Result(
        String path,
        long files,
        long bytes,
        String digest,
        long damagedPieces,
        List<String> damagedFiles) {}

    @Override
    public void run() {
      String path = arguments.getLast();
      var doneBytes = new AtomicLong();
      ImageVerifier.Report report;
      try (Volume volume = open(accessFlags, arguments);
          var _ =
              new ProgressLine(
                  () -> ProgressLine.State.of("Verified " + Units.formatSize(doneBytes.get())))) {
        report = imagesOf(volume).verify(path, doneBytes::addAndGet);
      }
      ImageManifest manifest = report.manifest();
      VolumeArguments.show(
          new Result(
              path,
              manifest.files(),
              manifest.bytes(),
              manifest.digest(),
              report.damagedPieces(),
              report.damagedFiles()),
          Verify::print,
          json);
      if (report.damagedPieces() > 0) {
        throw new LarderException(
            Reason.CORRUPT,
            "'"
                + path
                + "' is damaged: "
                + report.damagedPieces()
                + " of its pieces are wrong or missing");
      }
    }

    private static void print(Result result) {
      if (result.damagedPieces() == 0) {
        System.out.printf("%s is intact.%n%s%n", result.path(), result.digest());
      } else {
        var table = new Table("DAMAGED FILE");
        result.damagedFiles().forEach(table::add);
        table.lines(Terminal.of(Terminal.OUTPUT)).forEach(System.out::println);
      }
    }
  }

  @CommandLine.Command(
      name = "delete",
      description =
          "Delete an image, or what an unfinished seal has left. Versions that share its data keep"
              + " that.")
  static final class Delete implements Runnable {
    @CommandLine.Mixin private AccessFlags accessFlags = new AccessFlags();

    @CommandLine.Parameters(
        arity = "1..2",
        paramLabel = ARGUMENTS,
        hideParamSyntax = true,
        description = ARGUMENTS_HELP)
    private List<String> arguments = new ArrayList<>();

    @Override
    public void run() {
      try (Volume volume = open(accessFlags, arguments)) {
        if (!imagesOf(volume).delete(arguments.getLast())) {
          throw new LarderException(
              Reason.NO_SUCH_ENTRY, "'" + arguments.getLast() + "' does not exist in the volume");
        }
        System.out.println("Deleted " + arguments.getLast() + ".");
      }
    }
  }
}
