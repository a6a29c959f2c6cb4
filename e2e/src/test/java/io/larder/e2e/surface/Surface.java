package io.larder.e2e.surface;

import static io.larder.e2e.surface.Jars.call;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.classfile.ClassModel;
import java.lang.classfile.constantpool.ClassEntry;
import java.lang.classfile.constantpool.PoolEntry;
import java.lang.classfile.constantpool.StringEntry;
import java.lang.reflect.Executable;
import java.lang.reflect.Field;
import java.lang.reflect.Member;
import java.lang.reflect.Modifier;
import java.lang.reflect.ParameterizedType;
import java.lang.reflect.Type;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import java.util.stream.StreamSupport;

/** What users and their programs can name in one build, read from its jars and its chart. */
final class Surface implements AutoCloseable {
  private static final Pattern VARIABLE = Pattern.compile("\\b[A-Z][A-Z0-9]*(_[A-Z0-9]+)+\\b");

  /** The records that each command prints with {@code --json}, as {@link Jars#find} takes them. */
  private static final Map<String, List<String>> REPORTS =
      Map.ofEntries(
          Map.entry("backup", List.of("BackupCommand$ListAll$Row", "BackupCommand$Create$Result")),
          Map.entry("bench", List.of("SpeedTest$Step")),
          Map.entry("doctor", List.of("Finding")),
          Map.entry("fsck", List.of("FsckCommand$Report")),
          Map.entry("gc", List.of("GarbageCollector$Report|Collector$Report")),
          Map.entry("hotspots", List.of("HotspotsCommand$Row")),
          Map.entry("image", List.of("ImageRow", "ImageCommand$Verify$Result")),
          Map.entry("info", List.of("InodeInfo|Inspection")),
          Map.entry("quota", List.of("QuotaCommand$Row")),
          Map.entry("seal", List.of("SealCommand$Result")),
          Map.entry("stats", List.of("StatsCommand$Look")),
          Map.entry(
              "status",
              List.of(
                  "StatusCommand$Overview", "StatusCommand$BucketOverview", "StatusCommand$Cost")));

  private final Path root;
  private final Jars jars;
  private final Object parser;

  /** {@code root} holds {@code dist/} and {@code charts/}. */
  Surface(Path root) throws IOException {
    this.root = root;
    this.jars = new Jars(root.resolve("dist/lib"));
    this.parser = call(jars.find("LarderCommand"), "parser", "help");
  }

  private record Command(String name, Object model) {
    Stream<Command> withDescendants() {
      Map<String, Object> children = call(model, "getSubcommands");
      return Stream.concat(
          Stream.of(this),
          children.entrySet().stream()
              .map(child -> new Command(name + " " + child.getKey(), child.getValue()))
              .flatMap(Command::withDescendants));
    }

    Stream<String> flags() {
      Map<String, ?> options = call(call(model, "getCommandSpec"), "optionsMap");
      return options.keySet().stream();
    }
  }

  private Stream<Command> commandModels() {
    return new Command("larder", parser).withDescendants();
  }

  Stream<String> commands() {
    return commandModels().map(Command::name);
  }

  Stream<String> flags() {
    return commandModels()
        .flatMap(command -> command.flags().map(flag -> command.name() + " " + flag));
  }

  /** The variables that stand for flags. */
  Stream<String> flagVariables() {
    Class<?> variables = jars.find("Variables");
    return commandModels()
        .flatMap(Command::flags)
        .filter(flag -> flag.startsWith("--"))
        .map(flag -> Jars.<String>call(variables, "nameOf", flag.substring(2)));
  }

  /** All that looks like a variable in the launcher or in the code, but for enum constants. */
  Stream<String> namedVariables() {
    return Stream.concat(
        VARIABLE.matcher(read(root.resolve("dist/bin/larder"))).results().map(MatchResult::group),
        jars.ownClasses()
            .filter(type -> !type.superclass().orElseThrow().name().equalsString("java/lang/Enum"))
            .flatMap(Surface::literalsOf)
            .filter(VARIABLE.asMatchPredicate()));
  }

  /** With those that are accepted and ignored, as a StorageClass may name them too. */
  Stream<String> mountOptions() {
    return Stream.of(
            namesOf("MOUNT").map(name -> "mount " + name),
            namesOf("CACHE_SERVER").map(name -> "cache-server " + name),
            constants("JuiceFsOptions", "WITHOUT_EFFECT").map(name -> "mount " + name),
            constants("Options", "ALWAYS_SO").map(name -> "mount " + name))
        .flatMap(names -> names);
  }

  private Stream<String> namesOf(String list) {
    return constants("Settings", list).map(option -> Jars.<String>call(option, "name"));
  }

  private Stream<?> constants(String className, String field) {
    return ((Collection<?>) jars.constant("io.larder.config." + className, field)).stream();
  }

  Stream<String> metrics() {
    return Arrays.stream(jars.find("Metric").getEnumConstants())
        .flatMap(
            metric -> {
              String name = call(metric, "shownName");
              List<String> labels = call(metric, "labels");
              return Stream.concat(
                  Stream.of(name + " is a " + call(metric, "kind")),
                  labels.stream().map(label -> name + "{" + label + "}"));
            });
  }

  Stream<String> jsonFields() {
    return commandModels()
        .filter(command -> command.flags().anyMatch("--json"::equals))
        .map(command -> command.name().split(" ", -1)[1])
        .distinct()
        .flatMap(this::jsonFieldsOf);
  }

  private Stream<String> jsonFieldsOf(String command) {
    List<String> reports = REPORTS.get(command);
    if (reports == null) {
      throw new AssertionError("add what 'larder " + command + " --json' prints to REPORTS");
    }
    return reports.stream().flatMap(name -> fieldsOf(command + " ", jars.find(name)));
  }

  /** The paths that Gson writes for this type, each with the kind of its value. */
  private static Stream<String> fieldsOf(String path, Type type) {
    if (type instanceof ParameterizedType generic) {
      Type[] arguments = generic.getActualTypeArguments();
      boolean isMap = Map.class.isAssignableFrom((Class<?>) generic.getRawType());
      return fieldsOf(path + (isMap ? ".*" : "[]"), arguments[arguments.length - 1]);
    }
    Class<?> plain = (Class<?>) type;
    if (plain.isEnum()) {
      return Arrays.stream(plain.getEnumConstants())
          .map(value -> path + " = " + ((Enum<?>) value).name());
    } else if (plain.isRecord()) {
      return Arrays.stream(plain.getRecordComponents())
          .flatMap(field -> fieldsOf(path + "." + field.getName(), field.getGenericType()));
    }
    String kind = plain.getSimpleName().replaceFirst("(?i)^(int|integer|long|double)$", "number");
    return Stream.of(path + ": " + kind.replace("Boolean", "boolean"));
  }

  /** The paths that are named in the classes that use the JDK's HTTP server. */
  Stream<String> httpRoutes() {
    return jars.ownClasses()
        .filter(
            type ->
                poolOf(type, ClassEntry.class)
                    .anyMatch(used -> used.asInternalName().startsWith("com/sun/net/httpserver/")))
        .flatMap(Surface::literalsOf)
        .filter(text -> text.matches("/[a-z][\\w/-]*"));
  }

  private static Stream<String> literalsOf(ClassModel type) {
    return poolOf(type, StringEntry.class).map(StringEntry::stringValue);
  }

  private static <T extends PoolEntry> Stream<T> poolOf(ClassModel type, Class<T> kind) {
    return StreamSupport.stream(type.constantPool().spliterator(), false)
        .filter(kind::isInstance)
        .map(kind::cast);
  }

  Stream<String> publicMembersOfCrds() {
    return jars.ownClasses()
        .map(type -> type.thisClass().asInternalName().replace('/', '.'))
        .filter(name -> name.startsWith("io.larder.crds."))
        .<Class<?>>map(jars::load)
        .filter(type -> Modifier.isPublic(type.getModifiers()))
        .flatMap(type -> Stream.concat(Stream.of(type.getName()), membersOf(type)));
  }

  private static Stream<String> membersOf(Class<?> type) {
    return Stream.<Member[]>of(type.getFields(), type.getConstructors(), type.getMethods())
        .flatMap(Arrays::stream)
        .filter(member -> !member.isSynthetic() && member.getDeclaringClass().equals(type))
        .map(
            member ->
                member instanceof Field field
                    ? field.toGenericString()
                    : ((Executable) member).toGenericString());
  }

  Stream<String> resourceFields() {
    try (Stream<Path> files = Files.list(root.resolve("charts/larder/crds"))) {
      return files.toList().stream().flatMap(file -> Schemas.fieldsOfCrd(yaml(file)));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  Stream<String> chartValues() {
    return Schemas.fieldsOf("values", yaml(root.resolve("charts/larder/values.schema.json")));
  }

  /** With the build's own library. JSON is YAML too. */
  private Map<?, ?> yaml(Path file) {
    try {
      return call(
          jars.load("org.yaml.snakeyaml.Yaml").getConstructor().newInstance(), "load", read(file));
    } catch (ReflectiveOperationException e) {
      throw new LinkageError("cannot read " + file, e);
    }
  }

  static String read(Path file) {
    try {
      return Files.readString(file);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public void close() {
    jars.close();
  }
}
