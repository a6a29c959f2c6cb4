import com.github.luben.zstd.Zstd;
import io.grpc.netty.shaded.io.netty.channel.epoll.Epoll;
import io.larder.base.LarderException;
import io.larder.os.DiskSpace;
import io.larder.os.OpenDirectory;
import io.larder.os.RawFiles;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import net.jpountz.lz4.LZ4Factory;

/**
 * Uses each native library of the image, and the system calls whose numbers or flags differ between
 * architectures. {@code ImageTest} compiles it against the image's jars. Its argument is an empty
 * directory.
 */
@SuppressWarnings("DefaultPackage")
public class NativeProbe {
  public static void main(String[] arguments) throws Exception {
    System.out.println(System.getProperty("os.arch"));
    byte[] text = "text".getBytes(StandardCharsets.UTF_8);
    System.out.println("zstd " + string(Zstd.decompress(Zstd.compress(text), text.length)));
    LZ4Factory lz4 = LZ4Factory.nativeInstance();
    byte[] packed = lz4.fastCompressor().compress(text);
    System.out.println("lz4 " + string(lz4.safeDecompressor().decompress(packed, text.length)));
    System.out.println("epoll " + Epoll.isAvailable());

    Path top = Path.of(arguments[0]);
    Path directory = Files.createDirectory(top.resolve("directory"));
    Path file = Files.write(directory.resolve("größe"), text);
    Path link = Files.createSymbolicLink(top.resolve("link"), directory);
    RawFiles.list(bytes(directory), name -> System.out.println("entry " + string(name)));
    attempt("file", () -> RawFiles.open(bytes(file)).close());
    attempt("link", () -> RawFiles.open(bytes(link)).close());
    attempt("beneath directory", () -> OpenDirectory.beneath(top, List.of("directory")).close());
    attempt("beneath link", () -> OpenDirectory.beneath(top, List.of("link")).close());
    System.out.println("in memory " + DiskSpace.of(top).isInMemory());
  }

  private static void attempt(String what, Runnable action) {
    try {
      action.run();
      System.out.println(what + " opens");
    } catch (LarderException e) {
      System.out.println(what + " is refused");
    }
  }

  private static byte[] bytes(Path path) {
    return path.toString().getBytes(StandardCharsets.UTF_8);
  }

  private static String string(byte[] bytes) {
    return new String(bytes, StandardCharsets.UTF_8);
  }
}
