import java.io.*;
import java.nio.file.*;
import java.security.*;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.*;
import javax.xml.crypto.dsig.*;
import javax.xml.crypto.dsig.dom.DOMSignContext;
import javax.xml.crypto.dsig.spec.*;
import javax.xml.parsers.DocumentBuilderFactory;
import javax.xml.transform.TransformerFactory;
import javax.xml.transform.dom.DOMSource;
import javax.xml.transform.stream.StreamResult;
import org.w3c.dom.*;

/**
 * Signs AttributeQuery elements with the JDK's XML Signature. The argument is an RSA key in PKCS#8.
 * Each line of input is a case, with tabs between its fields, and gets a document in one line.
 */
public class Sign {
    static final XMLSignatureFactory FACTORY = XMLSignatureFactory.getInstance("DOM");

    static C14NMethodParameterSpec prefixes(String algorithm, String list) {
        boolean applies = algorithm.startsWith(CanonicalizationMethod.EXCLUSIVE) && !list.isEmpty();
        return applies ? new ExcC14NParameterSpec(List.of(list.split(" "))) : null;
    }

    public static void main(String[] arguments) throws Exception {
        var encoded = new PKCS8EncodedKeySpec(Files.readAllBytes(Path.of(arguments[0])));
        var key = KeyFactory.getInstance("RSA").generatePrivate(encoded);
        var parser = DocumentBuilderFactory.newDefaultNSInstance().newDocumentBuilder();
        var writer = TransformerFactory.newInstance().newTransformer();
        writer.setOutputProperty("omit-xml-declaration", "yes");
        for (String line : new String(System.in.readAllBytes()).split("\n")) {
            String[] field = line.split("\t");
            String c14n = field[0], transform = field[1], list = field[2], prefix = field[3];
            Document document = parser.parse(new ByteArrayInputStream(field[5].getBytes()));
            var query = (Element) document.getElementsByTagNameNS("*", "AttributeQuery").item(0);
            query.setIdAttribute("ID", true);

            var transforms = new ArrayList<Transform>();
            transforms.add(FACTORY.newTransform(Transform.ENVELOPED, (TransformParameterSpec) null));
            if (!transform.isEmpty()) {
                transforms.add(FACTORY.newTransform(transform, prefixes(transform, list)));
            }
            var digest = FACTORY.newDigestMethod(DigestMethod.SHA256, null);
            var uri = "#" + query.getAttribute("ID");
            var info = FACTORY.newSignedInfo(
                FACTORY.newCanonicalizationMethod(c14n, prefixes(c14n, list)),
                FACTORY.newSignatureMethod(field[4], null),
                List.of(FACTORY.newReference(uri, digest, transforms, null, null)));
            var context = new DOMSignContext(key, query, query.getFirstChild().getNextSibling());
            context.setDefaultNamespacePrefix(prefix);
            context.putNamespacePrefix(CanonicalizationMethod.EXCLUSIVE, "ec");
            FACTORY.newXMLSignature(info, null).sign(context);

            var text = new StringWriter();
            writer.transform(new DOMSource(document), new StreamResult(text));
            System.out.println(Base64.getEncoder().encodeToString(text.toString().getBytes()));
        }
    }
}
