package io.larder.e2e.surface;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.classfile.ClassFile;
import java.lang.classfile.ClassModel;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.jar.JarEntry;
import java.util.jar.JarFile;
import java.util.stream.Stream;

/**
 * The classes of one build, in a class loader that is separate from the tests' and from any other
 * build's.
 */
final class Jars implements AutoCloseable {
  private final List<ClassModel> ownClasses = new ArrayList<>();
  private final URLClassLoader loader;

  Jars(Path directory) throws IOException {
    var urls = new ArrayList<URL>();
    try (Stream<Path> files = Files.list(directory)) {
      for (Path jar : files.sorted().toList()) {
        urls.add(jar.toUri().toURL());
        if (jar.getFileName().toString().startsWith("larder-")) {
          parse(jar);
        }
      }
    }
    loader = new URLClassLoader(urls.toArray(URL[]::new), ClassLoader.getPlatformClassLoader());
  }

  private void parse(Path path) throws IOException {
    try (var jar = new JarFile(path.toFile())) {
      for (JarEntry entry : Collections.list(jar.entries())) {
        if (entry.getName().endsWith(".class")) {
          ownClasses.add(ClassFile.of().parse(jar.getInputStream(entry).readAllBytes()));
        }
      }
    }
  }

  /** Returns Larder's own classes, without those of its libraries. */
  Stream<ClassModel> ownClasses() {
    return ownClasses.stream();
  }

  /** Finds one of Larder's classes in any package. A renamed class is given as {@code New|Old}. */
  Class<?> find(String names) {
    List<String> wanted = List.of(names.split("\\|", -1));
    return ownClasses()
        .map(type -> type.thisClass().asInternalName())
        .filter(name -> wanted.contains(name.substring(name.lastIndexOf('/') + 1)))
        .findFirst()
        .map(name -> load(name.replace('/', '.')))
        .orElseThrow(() -> moved(names, null));
  }

  Class<?> load(String name) {
    try {
      return Class.forName(name, false, loader);
    } catch (ClassNotFoundException e) {
      throw moved(name, e);
    }
  }

  /** Returns the value of a static field, which may be private. */
  Object constant(String className, String name) {
    try {
      Field field = load(className).getDeclaredField(name);
      field.setAccessible(true);
      return field.get(null);
    } catch (ReflectiveOperationException e) {
      throw moved(className + "." + name, e);
    }
  }

  /** Calls a method, which may be private. For a static method, the target is its class. */
  @SuppressWarnings({"unchecked", "TypeParameterUnusedInFormals"})
  static <T> T call(Object target, String name, Object... arguments) {
    Class<?> type = target instanceof Class<?> given ? given : target.getClass();
    Class<?>[] types = Arrays.stream(arguments).map(Object::getClass).toArray(Class<?>[]::new);
    try {
      Method method =
          target instanceof Class<?>
              ? type.getDeclaredMethod(name, types)
              : type.getMethod(name, types);
      method.setAccessible(true);
      return (T) method.invoke(target, arguments);
    } catch (ReflectiveOperationException e) {
      throw moved(type.getName() + "." + name, e);
    }
  }

  private static AssertionError moved(String what, Exception cause) {
    return new AssertionError(
        "cannot use " + what + "; if it has moved, have Surface look in both places", cause);
  }

  @Override
  public void close() {
    try {
      loader.close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
