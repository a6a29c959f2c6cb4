/**
 * The side of a cache group that reads from members and sends blocks to them. This package is
 * private to {@code io.larder.group}.
 *
 * <p>Start with {@link GroupReader}, and follow one read through {@link GroupRead}. {@link
 * ReadRoute} lists the members to try, {@link PeerClient} sends a request to one of them, and
 * {@link HedgedRequest} starts a second attempt if the response is late.
 *
 * <p>{@link MembershipTracker} polls the registry and keeps a client for each member. {@link
 * OutlierDetector} ejects members that fail or are slow. {@link GroupFiller} sends written blocks
 * to their owners, and {@link AccessReporter} reports which directories are read.
 */
package io.larder.group.client;
