/**
 * The controller's credential service, which gives each node the credentials that its pods need, so
 * that no node plugin has to read Secrets. Start at {@link
 * io.larder.csi.credentials.CredentialIssuer} for the rules, and at {@link
 * io.larder.csi.credentials.CredentialClient} for the plugin's side.
 */
package io.larder.csi.credentials;
