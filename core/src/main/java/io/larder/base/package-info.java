/**
 * Utilities that every other package may use, and that know nothing about file systems.
 *
 * <p>Start with {@link LarderException} and its {@link Reason}, which represent every expected
 * failure. {@link Sensitive} wraps secrets. The inner packages are {@code concurrent} for clocks
 * and threads, {@code retry} for retries and circuit breakers, and {@code metrics}.
 */
package io.larder.base;
