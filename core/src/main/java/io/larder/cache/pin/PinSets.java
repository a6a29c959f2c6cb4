package io.larder.cache.pin;

import io.larder.cache.Pin;
import java.time.Instant;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * The pins of one disk, and a small number for each combination of them that some block has. A pin
 * that has ended never comes back: its name then makes a new one, which has no blocks.
 */
public final class PinSets {
  public static final int EMPTY = 0;

  private static final int MAX_PINS = 4096;
  private static final int MAX_SETS = 16_384;

  private static final class Held {
    Pin pin;
    boolean ended;

    Held(Pin pin) {
      this.pin = pin;
    }
  }

  private final Map<Long, Held> byName = new HashMap<>();
  private final Map<Set<Held>, Integer> numbers = new HashMap<>();
  private final Map<Integer, Set<Held>> sets = new HashMap<>();
  private int lastNumber;

  /** Whether a block can be given this pin. */
  public boolean accepts(Pin pin) {
    return sets.size() < MAX_SETS && (byName.size() < MAX_PINS || byName.containsKey(pin.name()));
  }

  /** Sets the deadline of a pin that is known; returns whether that changed it. */
  public boolean move(Pin pin) {
    Held held = byName.get(pin.name());
    if (held == null || held.pin.equals(pin)) {
      return false;
    }
    held.pin = pin;
    return true;
  }

  public boolean contains(int number, Pin pin) {
    return living(number).anyMatch(held -> held.pin.name() == pin.name());
  }

  /** The number of a set with one more pin. A known pin keeps its deadline. */
  public int with(int number, Pin pin) {
    Held added = byName.computeIfAbsent(pin.name(), _ -> new Held(pin));
    return numbers.computeIfAbsent(
        Stream.concat(living(number), Stream.of(added)).collect(Collectors.toSet()),
        set -> {
          do {
            lastNumber = lastNumber % (MAX_SETS << 10) + 1;
          } while (sets.putIfAbsent(lastNumber, set) != null);
          return lastNumber;
        });
  }

  public List<Pin> pinsOf(int number) {
    return number == EMPTY ? List.of() : living(number).map(held -> held.pin).toList();
  }

  public boolean holds(int number) {
    return sets.containsKey(number);
  }

  /** Ends the pins whose time is up, and returns whether there were any. */
  public boolean endDue(Instant now) {
    byName.values().forEach(held -> held.ended = !held.pin.until().isAfter(now));
    if (!byName.values().removeIf(held -> held.ended)) {
      return false;
    }
    sets.values().removeIf(set -> set.stream().allMatch(held -> held.ended));
    numbers.values().removeIf(number -> !sets.containsKey(number));
    return true;
  }

  private Stream<Held> living(int number) {
    return sets.getOrDefault(number, Set.of()).stream().filter(held -> !held.ended);
  }
}
