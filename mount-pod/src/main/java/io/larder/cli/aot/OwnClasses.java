package io.larder.cli.aot;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Version;
import java.io.IOException;
import java.io.InputStream;
import java.lang.invoke.MethodHandles;
import java.nio.file.Path;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.jar.JarEntry;
import java.util.jar.JarFile;

/**
 * Decides which of Larder's own classes an AOT cache holds, beyond those that its training run has
 * used.
 *
 * <p>A cache cannot hold the classes of Bouncy Castle, whose jars are signed, or of picocli, whose
 * format is too old. If it holds a class that uses them, the JVM loads them from their jars at
 * every start, and checking the signatures alone takes a quarter of a second.
 */
final class OwnClasses {
  private static final String SIGNED = "org/bouncycastle/";
  private static final String TOO_OLD = "picocli/CommandLine$I";
  private static final String SUFFIX = ".class";

  /** The class files by the names of their classes, with one character for each byte. */
  private final Map<String, String> files = new TreeMap<>();

  OwnClasses() {
    Path own = Path.of(System.getProperty("java.class.path"));
    for (Path path : List.of(own, own.resolveSibling("larder-core-" + Version.CURRENT + ".jar"))) {
      try (var jar = new JarFile(path.toFile())) {
        for (JarEntry entry : Collections.list(jar.entries())) {
          if (entry.getName().endsWith(SUFFIX)) {
            try (InputStream in = jar.getInputStream(entry)) {
              files.put(
                  entry.getName().replace(SUFFIX, "").replace('/', '.'),
                  new String(in.readAllBytes(), ISO_8859_1));
            }
          }
        }
      } catch (IOException e) {
        throw LarderException.system("read " + path, e);
      }
    }
  }

  /**
   * Keeps a class out of the cache although the run loads it. A class that is defined from bytes,
   * and not found on the class path, is never cached. This must be called before its first use.
   *
   * @param neighbour the name of another class of the same package
   */
  void exclude(String name, String neighbour) {
    String file = requireNonNull(files.get(name));
    try {
      MethodHandles.privateLookupIn(load(neighbour), MethodHandles.lookup())
          .defineClass(file.getBytes(ISO_8859_1));
    } catch (IllegalAccessException e) {
      throw new IllegalStateException(e);
    }
  }

  /** Loads the classes with these names, unless they use a library that cannot be cached. */
  void include(Predicate<String> isWanted) {
    files.forEach(
        (name, file) -> {
          if (isWanted.test(name) && !file.contains(SIGNED) && !file.contains(TOO_OLD)) {
            load(name);
          }
        });
  }

  private static Class<?> load(String name) {
    try {
      return Class.forName(name, false, OwnClasses.class.getClassLoader());
    } catch (ClassNotFoundException e) {
      throw new IllegalStateException(e);
    }
  }
}
