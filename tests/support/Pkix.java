import java.io.*;
import java.security.cert.*;
import java.util.*;

/** Reads lines of PATH;CRLS;POLICY;CHECK_CRLS, and prints OK, REFUSED or CRASHED for each. */
public class Pkix {
    public static void main(String[] arguments) throws Exception {
        var now = new Date(Long.parseLong(arguments[0]) * 1000);
        var lines = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = lines.readLine()) != null; ) {
            try {
                validate(line.split(";", -1), now);
                System.out.println("OK");
            } catch (java.security.GeneralSecurityException objection) {
                System.out.println("REFUSED");
            } catch (RuntimeException | StackOverflowError crash) {
                // Java has these on an empty name constraint, and on the CRLs of a re-keyed CA.
                System.out.println("CRASHED");
            }
        }
    }

    static InputStream decoded(String text) {
        return new ByteArrayInputStream(Base64.getDecoder().decode(text));
    }

    static void validate(String[] fields, Date now) throws Exception {
        var factory = CertificateFactory.getInstance("X.509");
        var path = new ArrayList<X509Certificate>();
        for (var text : fields[0].split(","))
            path.add((X509Certificate) factory.generateCertificate(decoded(text)));
        var store = new ArrayList<Object>(path);
        for (var text : fields[1].split(","))
            if (!text.isEmpty()) store.add(factory.generateCRL(decoded(text)));
        var root = path.get(path.size() - 1);
        root.checkValidity(now);
        var settings = new PKIXParameters(Set.of(new TrustAnchor(root, null)));
        settings.setDate(now);
        settings.setRevocationEnabled(false);
        settings.addCertStore(
            CertStore.getInstance("Collection", new CollectionCertStoreParameters(store)));
        if (!fields[2].isEmpty()) {
            settings.setInitialPolicies(Set.of(fields[2]));
            settings.setExplicitPolicyRequired(true);
        }
        var validator = CertPathValidator.getInstance("PKIX");
        // Once with the root in the path, so that its own constraints hold.
        if (root.getVersion() == 3) validator.validate(factory.generateCertPath(path), settings);
        settings.setRevocationEnabled(fields[3].equals("True"));
        validator.validate(factory.generateCertPath(path.subList(0, path.size() - 1)), settings);
    }
}
