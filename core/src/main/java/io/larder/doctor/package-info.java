/**
 * The checks behind {@code larder doctor} and the health of a CacheGroup. Each one returns {@link
 * io.larder.doctor.Finding}s, which say what is wrong or slow and how to fix it.
 *
 * <p>A new check goes in the class for its subject: {@code HostChecks}, {@code MountChecks}, {@code
 * GroupChecks} or {@code BackendChecks}. The checks of a metadata server live with its {@code
 * Coordinator}.
 */
package io.larder.doctor;
