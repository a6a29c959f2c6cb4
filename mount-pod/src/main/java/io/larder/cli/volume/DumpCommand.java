package io.larder.cli.volume;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.dump.DumpWriter;
import io.larder.base.FileIo;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.AccessFlags;
import io.larder.cli.flags.VolumeArguments;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.zip.GZIPOutputStream;
import picocli.CommandLine;

/** {@code larder dump}: writes a volume's metadata to a file or to standard output. */
@CommandLine.Command(
    name = "dump",
    description = "Save a volume's metadata as JSON, in JuiceFS's form.",
    customSynopsis = "larder dump [OPTIONS] META-URL [FILE]")
public final class DumpCommand implements Runnable {
  @CommandLine.Option(
      names = "--keep-secret-key",
      description = "Leave the bucket's secret key and the encryption key in the dump.")
  private boolean keepSecrets;

  @CommandLine.Mixin private AccessFlags accessFlags = new AccessFlags();

  @CommandLine.Parameters(
      arity = "0..2",
      paramLabel = "META-URL [FILE]",
      hideParamSyntax = true,
      description =
          "A file whose name ends in .gz is gzipped. With none, the dump goes to standard output.")
  private List<String> arguments = new ArrayList<>();

  @Override
  public void run() {
    AccessFlags.WithFile given = accessFlags.resolveWithFile(arguments);
    try (Volume volume =
        Volume.open(Environment.SYSTEM, given.access(), VolumeArguments.FAIL_FAST)) {
      if (given.file().isEmpty()) {
        DumpWriter.write(volume, keepSecrets, new FileOutputStream(FileDescriptor.out));
      } else {
        System.out.println(
            "Dumped "
                + save(volume, given.file().get())
                + " entries to "
                + given.file().get()
                + ".");
      }
    } catch (IOException e) {
      throw LarderException.system("write the dump", e);
    }
  }

  /**
   * Writes the dump to a file that only its owner can read. An existing file is replaced only once
   * the new dump is complete.
   */
  private long save(Volume volume, Path file) throws IOException {
    boolean gzip = file.toString().toLowerCase(Locale.ROOT).endsWith(".gz");
    if (Files.exists(file) && !Files.isRegularFile(file)) {
      // A pipe or a device cannot be replaced, so write to it directly.
      return write(volume, file, gzip);
    }
    Path target = Files.exists(file) ? file.toRealPath() : file.toAbsolutePath();
    Path directory = requireNonNull(target.getParent()).toRealPath();
    Path temporary = Files.createTempFile(directory, ".larder-dump-", "");
    try {
      long entries = write(volume, temporary, gzip);
      FileIo.sync(temporary);
      Files.move(temporary, target, StandardCopyOption.ATOMIC_MOVE);
      FileIo.sync(directory);
      return entries;
    } finally {
      Files.deleteIfExists(temporary);
    }
  }

  private long write(Volume volume, Path file, boolean gzip) throws IOException {
    try (OutputStream plain = Files.newOutputStream(file);
        OutputStream out = gzip ? new GZIPOutputStream(plain, 1 << 16) : plain) {
      return DumpWriter.write(volume, keepSecrets, out);
    }
  }
}
