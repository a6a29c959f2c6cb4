package io.larder.bench;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.SeededBytes;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.stream.IntStream;

/** The data sets that the benchmark reads. Each is a directory at the top of the volume. */
enum Data {
  /** One file of 1 GiB. */
  STREAM,

  /** One file of 512 MiB. */
  WEIGHTS,

  /** 10,000 files of 110 KiB. */
  SMALL;

  static final int SMALL_BYTES = 110 << 10;

  private static final int PIECE_BYTES = 64 << 20;
  private static final int WRITERS = 16;

  Path directory(Path root) {
    return root.resolve(name().toLowerCase(Locale.ROOT));
  }

  /** Returns the data set's files, sorted by name. */
  List<Path> files(Plan plan, Path root) {
    Path directory = directory(root);
    return this == SMALL
        ? IntStream.range(0, plan.scaled(10_000))
            .mapToObj(number -> directory.resolve("%05d.jpg".formatted(number)))
            .toList()
        : List.of(directory.resolve("data"));
  }

  void write(Plan plan, Path root) {
    Command.of("mkdir", directory(root)).output();
    List<Path> files = files(plan, root);
    if (this == SMALL) {
      Larder.inParallel(
          IntStream.range(0, WRITERS).boxed().toList(),
          writer -> {
            for (int file = writer; file < files.size(); file += WRITERS) {
              DataSet.writeAt(files.get(file), 0, SeededBytes.bytes(file, SMALL_BYTES));
            }
            return writer;
          });
    } else {
      int lengthBytes = plan.scaled(this == STREAM ? 1 << 30 : 1 << 29);
      for (int offset = 0; offset < lengthBytes; offset += PIECE_BYTES) {
        DataSet.writeAt(files.getFirst(), offset, SeededBytes.bytes(offset, PIECE_BYTES));
      }
    }
  }
}
