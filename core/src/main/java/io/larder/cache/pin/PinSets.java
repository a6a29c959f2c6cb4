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
 * The pins of one disk. Each combination of pins that some block has is given a small number, so
 * that the index needs only one integer for each block.
 *
 * <p>An expired pin is never revived. Using its name again creates a new pin, which has no blocks.
 */
public final class PinSets {
  public static final int EMPTY = 0;

  private static final int MAX_PINS = 4096;
  private static final int MAX_SETS = 16_384;

  private static final class PinState {
    Pin pin;
    boolean expired;

    PinState(Pin pin) {
      this.pin = pin;
    }
  }

  private final Map<Long, PinState> byName = new HashMap<>();
  private final Map<Set<PinState>, Integer> numbers = new HashMap<>();
  private final Map<Integer, Set<PinState>> sets = new HashMap<>();
  private int lastNumber;

  /** Returns whether this pin can be added without exceeding the limits on pins and sets. */
  public boolean accepts(Pin pin) {
    return sets.size() < MAX_SETS && (byName.size() < MAX_PINS || byName.containsKey(pin.name()));
  }

  /** Sets the deadline of a pin that is known; returns whether that changed it. */
  public boolean move(Pin pin) {
    PinState state = byName.get(pin.name());
    if (state == null || state.pin.equals(pin)) {
      return false;
    }
    state.pin = pin;
    return true;
  }

  public boolean contains(int number, Pin pin) {
    return activePins(number).anyMatch(state -> state.pin.name() == pin.name());
  }

  /** Returns the number of the set that has this pin added. A known pin keeps its deadline. */
  public int with(int number, Pin pin) {
    PinState added = byName.computeIfAbsent(pin.name(), _ -> new PinState(pin));
    return numbers.computeIfAbsent(
        Stream.concat(activePins(number), Stream.of(added)).collect(Collectors.toSet()),
        set -> {
          do {
            lastNumber = lastNumber % (MAX_SETS << 10) + 1;
          } while (sets.putIfAbsent(lastNumber, set) != null);
          return lastNumber;
        });
  }

  public List<Pin> pinsOf(int number) {
    return number == EMPTY ? List.of() : activePins(number).map(state -> state.pin).toList();
  }

  public boolean holds(int number) {
    return sets.containsKey(number);
  }

  /** Expires the pins whose deadlines have passed, and returns whether there were any. */
  public boolean expireDue(Instant now) {
    byName.values().forEach(state -> state.expired = !state.pin.until().isAfter(now));
    if (!byName.values().removeIf(state -> state.expired)) {
      return false;
    }
    sets.values().removeIf(set -> set.stream().allMatch(state -> state.expired));
    numbers.values().removeIf(number -> !sets.containsKey(number));
    return true;
  }

  private Stream<PinState> activePins(int number) {
    return sets.getOrDefault(number, Set.of()).stream().filter(state -> !state.expired);
  }
}
