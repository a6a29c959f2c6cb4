/** TODO. */
package io.larder.csi.controller;
